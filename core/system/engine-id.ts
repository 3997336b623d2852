import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Made on the first start-up of a data root. Deleting the file gives the copy of a machine image an ID of its own. */
export function engineId(dataRoot: string): string {
  const path = join(dataRoot, "engine-id");
  const stored = existsSync(path) && readFileSync(path, "utf8").trim();
  if (stored) return stored;
  const id = randomUUID();
  writeFileSync(`${path}.new`, `${id}\n`, { mode: 0o600, flush: true });
  renameSync(`${path}.new`, path);
  return id;
}
