import type { ExactNumber } from "#core/containerd";

/** Node has these, and TypeScript does not know them yet. */
const json = JSON as unknown as {
  rawJSON(text: string): ExactNumber;
  parse(text: string, revive: (key: string, value: unknown, context: { source?: string }) => unknown): unknown;
};

export const exactNumber = (value: bigint): ExactNumber => json.rawJSON(`${value}`);

/** As `JSON.parse`, but whole numbers past 2^53 become bigints. */
export function parseExactJson(text: string): unknown {
  return json.parse(text, (_key, value, { source = "" }) =>
    /^\d+$/.test(source) && !Number.isSafeInteger(value) ? BigInt(source) : value,
  );
}
