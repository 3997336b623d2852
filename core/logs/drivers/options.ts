import { invalid } from "#core/lib/errors";
import { compilePattern, type Pattern } from "#core/lib/filters";
import { parseSize } from "#core/lib/units";
import type { LogOptions } from "./driver.ts";

const MAX_PATTERN_LENGTH = 4096;

export function refuseUnknown(driver: string, options: LogOptions, known: readonly string[]): void {
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw invalid(`unknown log opt '${unknown}' for ${driver} log driver`);
}

function read<Value>(options: LogOptions, key: string, expected: string, parse: (text: string) => Value | undefined) {
  const text = options[key];
  if (text === undefined) return undefined;
  const value = parse(text);
  if (value === undefined) throw invalid(`invalid value '${text}' for log opt ${key}: expected ${expected}`);
  return value;
}

/** Such as `10m`. `kilo` is what a `k` stands for, which Docker chooses by option. */
export function sizeOption(options: LogOptions, key: string, kilo: 1000 | 1024): number | undefined {
  return read(options, key, "a positive size such as 10m", (text) => parseSize(text, kilo) || undefined);
}

export function countOption(options: LogOptions, key: string): number | undefined {
  return read(options, key, "a whole number from 1 up", (text) => (/^\+?\d+$/.test(text) && Number(text)) || undefined);
}

export function flagOption(options: LogOptions, key: string): boolean | undefined {
  return read(options, key, "true or false", (text) => {
    if (/^(1|t|true)$/i.test(text)) return true;
    return /^(0|f|false)$/i.test(text) ? false : undefined;
  });
}

export function patternOption(options: LogOptions, key: string): Pattern | undefined {
  if ((options[key]?.length ?? 0) > MAX_PATTERN_LENGTH) {
    throw invalid(`invalid value for log opt ${key}: it is longer than ${MAX_PATTERN_LENGTH} characters`);
  }
  return options[key] === "" ? undefined : read(options, key, "a regular expression", compilePattern);
}
