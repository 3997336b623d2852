import { readAttribute } from "#core/lib/syscalls/files";
import type { FileEntry } from "../contract.ts";
import { joinPath, splitLast } from "../names.ts";
import type { Pinned } from "./root.ts";

const WHITEOUT = ".wh.";
const OPAQUE = ".wh..wh..opq";

/** Turns overlayfs's marks for what is deleted into the empty files by which an image layer says the same. */
export function* asLayer(members: Iterable<[FileEntry, Pinned]>): Generator<[FileEntry, Pinned], void> {
  for (const [entry, pinned] of members) {
    const { type, device, modified } = entry;
    const mark = (path: string): FileEntry => ({ path, type: "file", mode: 0, uid: 0, gid: 0, size: 0, modified });
    if (type === "character" && device?.major === 0 && device.minor === 0) {
      const [folder, name] = splitLast(entry.path);
      yield [mark(joinPath(folder, WHITEOUT + name)), pinned];
      continue;
    }
    yield [entry, pinned];
    const opaque = type === "folder" && readAttribute(pinned.file, "trusted.overlay.opaque");
    if (opaque && Buffer.from(opaque).toString() === "y") yield [mark(joinPath(entry.path, OPAQUE)), pinned];
  }
}
