import { hasCode } from "#core/lib/errors";
import type { Descriptor } from "#core/lib/syscalls/descriptors";
import { readAttribute, writeAttribute } from "#core/lib/syscalls/files";
import type { RelabelOptions } from "../contract.ts";
import { joinPath } from "../names.ts";
import { NO_FOLLOW, openIn, type Root, withPath } from "./root.ts";
import { type Interruptible, timeSliceIsOver } from "./time-slice.ts";
import { walk } from "./walk.ts";

const ATTRIBUTE = "security.selinux";

export function* relabel(root: Root, start: string, label: string, { skip, trustTop }: RelabelOptions): Interruptible {
  const value = Buffer.from(`${label}\0`);
  const isLabelled = (file: Descriptor) => value.equals(readAttribute(file, ATTRIBUTE) ?? Buffer.of());
  /** False for a file on a share, or on a mount that has one label for all of it. */
  const write = (file: Descriptor, path: string, bytes: Uint8Array = value) => {
    try {
      writeAttribute(file, ATTRIBUTE, bytes);
      return true;
    } catch (error) {
      if (hasCode(error, "ENOTSUP", "EROFS", "ENOENT")) return false;
      throw withPath(joinPath(start, path), error);
    }
  };

  using top = openIn(root, start, NO_FOLLOW);
  if (trustTop && isLabelled(top)) return;
  // Writing what it has tells whether the walk is of any use.
  if (!write(top, "", readAttribute(top, ATTRIBUTE))) return;
  for (const { file, path } of walk(root, start, { skip })) {
    if (path !== "" && !isLabelled(file)) write(file, path);
    if (timeSliceIsOver()) yield;
  }
  write(top, "");
}
