import { basename, dirname, relative } from "node:path";
import { invalid } from "#core/lib/errors";
import { readConfinedFile } from "#core/linux/confined-read";
import type { OciMount } from "#core/mounts";
import type { AccountFiles } from "./accounts.ts";

const MAX_BYTES = 4 * 1024 * 1024;

/** Reads the files as the container will see them, so a bind mount over one of them, or over /etc, counts. */
export async function readAccountFiles(root: string, mounts: readonly OciMount[] = []): Promise<AccountFiles> {
  const [passwd, group] = await Promise.all([read("/etc/passwd", root, mounts), read("/etc/group", root, mounts)]);
  return { passwd, group };
}

async function read(path: string, root: string, mounts: readonly OciMount[]): Promise<string> {
  const cover = mounts.findLast(({ destination }) => destination === path || destination === dirname(path));
  if (cover && cover.type !== "bind") return "";
  const place = cover ? { root: cover.source, path: relative(cover.destination, path) } : { root, path };
  const found = await readConfinedFile(place.root, place.path, MAX_BYTES);
  if (found === "irregular") throw invalid(`the container's ${path} is not a regular file`);
  if (found === "too large") throw invalid(`the container's ${basename(path)} file is over ${MAX_BYTES >> 20} MiB`);
  return found === "missing" ? "" : found.toString();
}
