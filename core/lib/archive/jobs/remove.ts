import { randomUUID } from "node:crypto";
import { renameSync, rmdirSync, unlinkSync } from "node:fs";
import { hasCode, ignoreCodes } from "#core/lib/errors";
import { Descriptor, RESOLVE } from "#core/lib/syscalls/descriptors";
import { nativePath } from "../names.ts";
import { childPath, FOLDER, NO_FOLLOW, namesIn } from "./root.ts";
import { type Interruptible, timeSliceIsOver } from "./time-slice.ts";

/** A folder below this depth is moved up first, so that any tree goes with a bounded number of descriptors. */
const MAX_OPEN = 64;

interface Level {
  parent: Descriptor;
  name: string;
  folder: Descriptor;
  names: string[];
}

/** Deletes a child and all below it. It follows no symlink, and fails rather than enter a mount. */
export function* removeChild(parent: Descriptor, name: string): Interruptible {
  const open: Level[] = [];
  const removeOrEnter = (from: Descriptor, child: string) => {
    try {
      return unlinkSync(childPath(from, child));
    } catch (error) {
      if (!hasCode(error, "EISDIR")) return ignoreCodes("ENOENT")(error);
    }
    const [top] = open;
    if (top && open.length >= MAX_OPEN) {
      const lifted = randomUUID();
      renameSync(childPath(from, child), childPath(top.folder, lifted));
      return void top.names.push(lifted);
    }
    const folder = Descriptor.openSync(
      from.fd,
      nativePath(child),
      FOLDER | NO_FOLLOW,
      RESOLVE.BENEATH | RESOLVE.NO_XDEV,
    );
    const level: Level = { parent: from, name: child, folder, names: [] };
    open.push(level);
    level.names = namesIn(folder);
  };
  try {
    removeOrEnter(parent, name);
    for (let level = open.at(-1); level; level = open.at(-1)) {
      const child = level.names.pop();
      if (child !== undefined) removeOrEnter(level.folder, child);
      else {
        rmdirSync(childPath(level.parent, level.name));
        open.pop()?.folder[Symbol.dispose]();
      }
      if (timeSliceIsOver()) yield;
    }
  } finally {
    for (const { folder } of open) folder[Symbol.dispose]();
  }
}
