import { invalid } from "#core/lib/errors";
import { compilePattern, type Pattern, parseDuration } from "#core/lib/filters";
import { parseSize } from "#core/lib/units";
import type { LogOptions } from "./driver.ts";

const MAX_PATTERN_LENGTH = 4096;

export function refuseUnknown(driver: string, options: LogOptions, known: readonly string[]): void {
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw invalid(`unknown log opt '${unknown}' for ${driver} log driver`);
}

/** For drivers that take an empty value for none, which is what Compose makes of an unset variable. */
export const withoutEmpty = (options: Readonly<Record<string, string | undefined>>): LogOptions =>
  Object.fromEntries(Object.entries(options).filter((entry): entry is [string, string] => Boolean(entry[1])));

/** Without the brackets of an IPv6 address. */
export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, "");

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

export function integerOption(options: LogOptions, key: string, least: number, most = Infinity): number | undefined {
  return read(options, key, `a whole number from ${least} ${most === Infinity ? "up" : `to ${most}`}`, (text) =>
    /^[+-]?\d+$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : undefined,
  );
}

/** In milliseconds. */
export function durationOption(options: LogOptions, key: string): number | undefined {
  return read(options, key, "a duration such as 1s that is not negative", (text) => {
    const nanoseconds = parseDuration(text) ?? -1;
    return nanoseconds < 0 ? undefined : nanoseconds / 1e6;
  });
}

export function choiceOption<const Choice extends string>(
  options: LogOptions,
  key: string,
  choices: Choice[],
): Choice | undefined {
  return read(options, key, choices.join(" or "), (text) => choices.find((choice) => choice === text));
}

export function httpUrlOption(options: LogOptions, key: string): URL | undefined {
  return read(
    options,
    key,
    "an http or https URL",
    (text) => (/^https?:\/\//i.test(text) && URL.parse(text)) || undefined,
  );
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
