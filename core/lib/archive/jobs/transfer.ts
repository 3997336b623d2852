// Jobs that move whole trees: into an archive, out of one, and from tree to tree.
import { ftruncateSync, readSync, writeSync } from "node:fs";
import type { Descriptor } from "#core/lib/syscalls/descriptors";
import { copyRange } from "#core/lib/syscalls/files";
import type { PackOptions, RenameOptions, Selection, WriteOptions } from "../contract.ts";
import { TarDecoder } from "../tar/decode.ts";
import { tarEnd, tarHeader, tarPadding } from "../tar/encode.ts";
import type { Reading } from "../tar/input.ts";
import { asLayer } from "./layer.ts";
import { type Root, withPath } from "./root.ts";
import { type Interruptible, timeSliceIsOver } from "./time-slice.ts";
import { members, piecesOf, reopen } from "./walk.ts";
import { TreeWriter } from "./writer.ts";

const CHUNK_BYTES = 256 * 1024;
const KERNEL_COPY_BYTES = 8 * 1024 * 1024;

/** Gathers small writes into chunks, each with memory of its own so that it can be handed to another thread. */
class Chunks {
  #chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  #used = 0;

  /** Appends `size` bytes. `read` puts some of them at an offset and says how many. */
  *append(size: number, read: (chunk: Buffer, offset: number, most: number) => number): Generator<Uint8Array> {
    for (let left = size; left > 0; ) {
      const count = read(this.#chunk, this.#used, Math.min(left, CHUNK_BYTES - this.#used));
      this.#used += count;
      left -= count;
      if (this.#used === CHUNK_BYTES) yield this.take();
    }
  }

  write(bytes: Buffer): Generator<Uint8Array> {
    let done = 0;
    return this.append(bytes.length, (chunk, offset, most) => {
      done += most;
      return bytes.copy(chunk, offset, done - most, done);
    });
  }

  take(): Uint8Array {
    const full = this.#chunk.subarray(0, this.#used);
    this.#chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    this.#used = 0;
    return full;
  }
}

export function* pack(root: Root, start: string, options: PackOptions): Generator<Uint8Array, void> {
  const chunks = new Chunks();
  const found = members(root, start, options);
  for (const [entry, pinned] of options.layer ? asLayer(found) : found) {
    yield* chunks.write(tarHeader(entry));
    if (entry.type !== "file" || entry.size === 0) continue;
    try {
      using file = reopen(pinned);
      yield* chunks.append(entry.size, (chunk, offset, most) => {
        const count = readSync(file.fd, chunk, offset, most, null);
        // The header has promised a size, so a file that has shrunk since is filled up with zeros.
        if (count === 0) chunk.fill(0, offset, offset + most);
        return count || most;
      });
    } catch (error) {
      throw withPath(entry.path, error);
    }
    yield* chunks.write(tarPadding(entry.size));
  }
  yield* chunks.write(tarEnd());
  yield chunks.take();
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

function* copyContent(pinned: Descriptor, to: Descriptor, size: number, buffer: Buffer): Interruptible {
  if (size === 0) return;
  using from = reopen(pinned);
  // A large file is worth asking the kernel, which may share its blocks.
  while (size > buffer.length && copyRange(from.fd, to.fd, KERNEL_COPY_BYTES)) if (timeSliceIsOver()) yield;
  for (const piece of piecesOf(from, buffer)) {
    writeAll(to, piece);
    // Spares a small file the read that would find its end.
    if (piece.length === size && size < buffer.length) return;
    if (timeSliceIsOver()) yield;
  }
}
