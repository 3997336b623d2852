import { invalid } from "#core/lib/errors";

const NANOSECONDS: Readonly<Record<string, number>> = {
  ns: 1,
  us: 1e3,
  µs: 1e3,
  ms: 1e6,
  s: 1e9,
  m: 60e9,
  h: 3600e9,
};
// The micro sign is escaped because one character outside ASCII doubles the bundle's size in memory.
const DURATION_PART = /(\d+(?:\.\d*)?|\.\d+)(ns|us|\u00b5s|ms|s|m|h)/g;
const DATE = /^(\d{4}-\d\d-\d\d)(?:T(\d\d)(?::(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?)?)?(Z|[+-]\d\d:\d\d)?$/;

/** Reads a duration as Go writes it, such as `1h30m` or `-1.5s`, in nanoseconds. */
export function parseDuration(text: string): number | undefined {
  const unsigned = text.replace(/^[+-]/, "");
  if (unsigned === "0") return 0;
  if (unsigned === "" || unsigned.length > 64 || unsigned.replace(DURATION_PART, "") !== "") return undefined;
  let total = 0;
  for (const [, amount, unit = ""] of unsigned.matchAll(DURATION_PART)) {
    total += Number(amount) * (NANOSECONDS[unit] ?? 0);
  }
  return Math.round(text.startsWith("-") ? -total : total);
}

const fraction = (digits = "") => BigInt(digits.padEnd(9, "0").slice(0, 9));

/** Reads Unix seconds with a fraction, an RFC 3339 date or a duration before now, in nanoseconds since the epoch. */
export function parseTimestamp(text: string, nowMs = Date.now()): bigint {
  const unix = /^(-?\d{1,18})(?:\.(\d+))?$/.exec(text);
  if (unix?.[1]) return BigInt(unix[1]) * 1_000_000_000n + fraction(unix[2]);

  const ago = parseDuration(text);
  if (ago !== undefined) return BigInt(nowMs) * 1_000_000n - BigInt(ago);

  const [, day, hour = "00", minute = "00", second = "00", digits, zone = ""] = DATE.exec(text) ?? [];
  const milliseconds = day ? Date.parse(`${day}T${hour}:${minute}:${second}${zone}`) : Number.NaN;
  if (Number.isNaN(milliseconds)) throw invalid(`failed to parse value as time or duration: "${text}"`);
  return BigInt(milliseconds) * 1_000_000n + fraction(digits);
}
