/** Node has these, and TypeScript does not know them yet. */
const json = JSON as unknown as {
  rawJSON(text: string): object;
  parse(text: string, revive: (key: string, value: unknown, context: { source?: string }) => unknown): unknown;
};

/** A number that `JSON.stringify` writes with all its digits, which a double past 2^53 would lose. */
export const exactNumber = (value: bigint): object => json.rawJSON(`${value}`);

/** As `JSON.parse`, but whole numbers past 2^53 become bigints. */
export function parseExactJson(text: string): unknown {
  return json.parse(text, (_key, value, { source = "" }) =>
    /^\d+$/.test(source) && !Number.isSafeInteger(value) ? BigInt(source) : value,
  );
}
