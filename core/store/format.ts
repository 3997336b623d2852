import { closeSync, fsyncSync, mkdirSync, openSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ignoreCodes, systemError } from "#core/lib/errors";

/** The layout of the whole data root. A change that older data does not satisfy needs a new number and a migration. */
export const FORMAT_VERSION = 1;

/** Stamps a new data root with its format, and refuses one of another format without touching it. */
export function ensureFormat(dataRoot: string): void {
  const path = join(dataRoot, "format");
  let found: string | undefined;
  try {
    found = readFileSync(path, "utf8").trim();
  } catch (error) {
    ignoreCodes("ENOENT")(error);
  }
  if (found === `${FORMAT_VERSION}`) return;
  if (found !== undefined) {
    throw systemError(`${dataRoot} has data format ${found}, but this davitd reads formats up to ${FORMAT_VERSION}`);
  }
  mkdirSync(dataRoot, { recursive: true, mode: 0o710 });
  writeFileSync(`${path}.new`, `${FORMAT_VERSION}\n`, { flush: true });
  renameSync(`${path}.new`, path);
  const folder = openSync(dataRoot, "r");
  fsyncSync(folder);
  closeSync(folder);
}
