import { readFileSync } from "node:fs";
import { ignoreCodes } from "#core/lib/errors";

/** Reads a file of /proc or /sys, which never waits for a disk. Undefined when the file or what it describes is gone. */
export function readKernelFile(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    return ignoreCodes("ENOENT", "ENODEV", "ESRCH", "EOPNOTSUPP", "ENOTSUP", "EINVAL")(error);
  }
}

/** Reads lines of `name number`. */
export function parseCounters(text = ""): Record<string, number> {
  return Object.fromEntries(Array.from(text.matchAll(/^(\S+) (\d+)$/gm), ([, name, value]) => [name, Number(value)]));
}
