import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { systemError } from "#core/lib/errors";
import { exists, mkdir, readFile, rename, stat, writeFile } from "#core/lib/fs";
import { findProgram } from "#core/linux/processes";

export const INIT_IN_CONTAINER = "/sbin/docker-init";

/** All are linked statically, so they run in any image. */
const CANDIDATES = ["docker-init", "/usr/libexec/docker/docker-init", "tini-static", "catatonit"];

export function findInit(configured: string | undefined): string | undefined {
  return (configured ? [configured] : CANDIDATES).values().map(findProgram).find(Boolean);
}

export function requireInit(configured: string | undefined): string {
  const path = findInit(configured);
  if (path) return path;
  throw systemError(
    configured
      ? `init-path ${configured} is not a program`
      : "--init needs docker-init, tini-static or catatonit on the daemon's PATH, or the init-path setting",
  );
}

/** SELinux policies let a container start only from files of its own kind, so it gets a copy that can be labelled. */
export async function copyOfInit(path: string, folder: string): Promise<string> {
  const { ino, ctimeMs } = await stat(path);
  const copy = join(folder, `init-${ino}-${ctimeMs}`);
  if (await exists(copy)) return copy;
  const draft = `${copy}.${randomUUID()}`;
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await writeFile(draft, await readFile(path), { mode: 0o755, flush: true });
  await rename(draft, copy);
  return copy;
}
