// Jobs that move whole trees: into an archive, out of one, and from tree to tree.
import { ftruncateSync, writeSync } from "node:fs";
import type { Descriptor } from "#core/lib/syscalls/descriptors";
import { copyRange } from "#core/lib/syscalls/files";
import type { FileEntry, PackOptions, RenameOptions, Selection, WriteOptions } from "../contract.ts";
import { joinPath } from "../names.ts";
import { TarDecoder } from "../tar/decode.ts";
import { tarHeader } from "../tar/encode.ts";
import type { Reading } from "../tar/input.ts";
import { asLayer } from "./layer.ts";
import { entryOf, FOLDER, NO_FOLLOW, openIn, type Pinned, pin, type Root, withPath } from "./root.ts";
import { TarChunks } from "./tar-chunks.ts";
import { type Interruptible, timeSliceIsOver } from "./time-slice.ts";
import { members, openToRead, piecesOf } from "./walk.ts";
import { TreeWriter } from "./writer.ts";

const CHUNK_BYTES = 256 * 1024;
const KERNEL_COPY_BYTES = 8 * 1024 * 1024;

const sizeOf = ({ type, size }: FileEntry) => (type === "folder" || type === "hardlink" ? 0 : size);

/** Returns what the job `size` would. */
export function* pack(root: Root, start: string, options: PackOptions): Generator<Uint8Array, number> {
  const tar = new TarChunks();
  const found = members(root, start, options);
  let size = 0;
  for (const [entry, pinned] of options.layer ? asLayer(found) : found) {
    size += sizeOf(entry);
    tar.write(tarHeader(entry));
    try {
      for (const _ of tar.writeContent(entry, pinned)) yield* tar.takeFull();
    } catch (error) {
      throw withPath(entry.path, error);
    }
    if (tar.hasFull) yield* tar.takeFull();
  }
  yield* tar.end();
  return size;
}

/** As `copy` of a folder, and gives the layer that this makes of `to`: the folders down to `destination`, and the copies. */
export function* copyAsLayer(
  from: Root,
  start: string,
  to: Root,
  destination: string,
  options: Selection & WriteOptions,
): Generator<Uint8Array | undefined, number> {
  const tar = new TarChunks();
  let prefix = "";
  for (const name of destination.split("/").filter(Boolean)) {
    prefix = joinPath(prefix, name);
    using folder = pin(openIn(to, prefix, FOLDER | NO_FOLLOW));
    tar.write(tarHeader(entryOf(to, prefix, folder)));
  }
  using writer = new TreeWriter(to, destination, options);
  let size = 0;
  for (const [entry, pinned] of members(from, start, options)) {
    const { type, target = "", mode } = entry;
    size += sizeOf(entry);
    tar.write(
      tarHeader({
        ...entry,
        ...options.owner,
        path: joinPath(prefix, entry.path),
        target: type === "hardlink" ? joinPath(prefix, target) : target,
        mode: type === "symlink" ? mode : (options.mode ?? mode),
      }),
    );
    const fill = (file: Descriptor) => tar.writeContent(entry, pinned, (piece) => writeAll(file, piece));
    for (const _ of writer.add(entry, fill)) yield* tar.hasFull ? tar.takeFull() : [undefined];
    if (tar.hasFull) yield* tar.takeFull();
  }
  for (const _ of writer.finish()) yield;
  yield* tar.end();
  return size;
}

function writeAll(file: Descriptor, bytes: Buffer, position?: number): void {
  for (let done = 0; done < bytes.length; ) {
    done += writeSync(file.fd, bytes, done, bytes.length - done, position === undefined ? null : position + done);
  }
}

export function* unpack(root: Root, destination: string, options: WriteOptions): Reading<void> {
  const tar = new TarDecoder();
  using writer = new TreeWriter(root, destination, options);
  for (let entry = yield* tar.next(); entry; entry = yield* tar.next()) {
    const { size } = entry;
    yield* writer.add(entry, function* (file) {
      let end = 0;
      yield* tar.content((piece, position) => {
        writeAll(file, piece, position);
        end = position + piece.length;
      });
      if (end !== size) ftruncateSync(file.fd, size);
    });
  }
  yield* writer.finish();
}

export function* copy(
  from: Root,
  start: string,
  to: Root,
  destination: string,
  options: Selection & RenameOptions & WriteOptions,
): Reading<void> {
  using writer = new TreeWriter(to, destination, options);
  const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  for (const [entry, pinned] of members(from, start, options)) {
    yield* writer.add(entry, (file) => copyContent(pinned, file, entry.size, buffer));
    if (timeSliceIsOver()) yield;
  }
  yield* writer.finish();
}

function* copyContent(pinned: Pinned, to: Descriptor, size: number, buffer: Buffer): Interruptible {
  if (size === 0) return;
  using from = openToRead(pinned);
  // A large file is worth asking the kernel, which may share its blocks.
  while (size > buffer.length && copyRange(from.fd, to.fd, KERNEL_COPY_BYTES)) if (timeSliceIsOver()) yield;
  for (const piece of piecesOf(from, buffer)) {
    writeAll(to, piece);
    // Spares a small file the read that would find its end.
    if (piece.length === size && size < buffer.length) return;
    if (timeSliceIsOver()) yield;
  }
}
