import { join } from "node:path";
import { invalid } from "#core/lib/errors";
import type { JournalLimits } from "#core/lib/journal";
import type { LogSource } from "../contract.ts";
import { ATTRIBUTE_OPTIONS, attributesOf, tagOf, validateAttributes } from "./attributes.ts";
import type { LogDriver, LogFile, LogOptions } from "./driver.ts";
import { countOption, flagOption, refuseUnknown, sizeOption } from "./options.ts";

const DEFAULT_BYTES = 20_000_000;
const DEFAULT_FILES = 5;
const FILE_OPTIONS = ["max-size", "max-file", "compress", ...ATTRIBUTE_OPTIONS];

export const CACHE_OPTIONS = ["cache-disabled", "cache-max-size", "cache-max-file", "cache-compress"];

function limitsOf(options: LogOptions, prefix: string, defaults: { files: number; compress: boolean }): JournalLimits {
  const sizeKey = `${prefix}max-size`;
  const maxBytes = options[sizeKey] === "-1" ? Infinity : (sizeOption(options, sizeKey, 1000) ?? DEFAULT_BYTES);
  const maxFiles = countOption(options, `${prefix}max-file`) ?? defaults.files;
  const compress = flagOption(options, `${prefix}compress`);
  if (compress && maxFiles < 2) throw invalid(`${prefix}compress cannot be true when ${prefix}max-file is less than 2`);
  return { maxBytes, maxFiles, compress: (compress ?? defaults.compress) && maxFiles > 1 };
}

// Whoever gives a size alone expects, as from dockerd, that it bounds the whole log.
const jsonLimits = (options: LogOptions) =>
  limitsOf(options, "", { files: "max-size" in options ? 1 : DEFAULT_FILES, compress: false });
const localLimits = (options: LogOptions, prefix = "") =>
  limitsOf(options, prefix, { files: DEFAULT_FILES, compress: true });

function fileOf(source: LogSource, name: string, limits: JournalLimits, isPublic: boolean): LogFile {
  const style = () => {
    const tag = tagOf(source, "");
    return { attributes: { ...attributesOf(source), ...(tag && { tag }) }, binary: !isPublic };
  };
  return { path: join(source.folder, name), limits, isPublic, style };
}

function fileDriver(name: string, limits: (options: LogOptions) => JournalLimits, isPublic: boolean): LogDriver {
  return {
    name,
    validate(options) {
      refuseUnknown(name, options, FILE_OPTIONS);
      validateAttributes(options);
      limits(options);
    },
    file: (source) =>
      fileOf(source, isPublic ? `${source.id}-json.log` : "local.log", limits(source.logConfig.Config ?? {}), isPublic),
  };
}

export const jsonFile = fileDriver("json-file", jsonLimits, true);
export const local = fileDriver("local", localLimits, false);

/** Those of the copy that is kept for a driver that sends entries elsewhere; nothing when it is turned off. */
export function cacheLimits(options: LogOptions): JournalLimits | undefined {
  const limits = localLimits(options, "cache-");
  return options["cache-disabled"] && flagOption(options, "cache-disabled") ? undefined : limits;
}

export function cacheFile(source: LogSource): LogFile | undefined {
  const limits = cacheLimits(source.logConfig.Config ?? {});
  return limits && fileOf(source, "cache.log", limits, false);
}
