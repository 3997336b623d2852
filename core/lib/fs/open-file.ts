import type { Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { ignoreCodes } from "#core/lib/errors";
import { descriptorLocations, locate, type Path } from "./locate.ts";
import { unlessDataDiskHangs } from "./probe.ts";
import { type CallOptions, type Location, runInShare } from "./thread-shares.ts";

const CHUNK_BYTES = 256 * 1024;

export async function open(path: Path, flags?: string | number, mode?: number): Promise<OpenFile> {
  const location = await locate(path);
  const opening = async () => new OpenFile(await fs.open(path, flags, mode), location);
  return runInShare(location, opening, { undo: (late) => late.close() });
}

/** A `FileHandle` whose calls have deadlines. A write that has timed out may still happen, so leave its buffer alone. */
export class OpenFile implements AsyncDisposable {
  readonly fd: number;
  readonly #handle: fs.FileHandle;
  readonly #location: Location;
  #closed: Promise<void> | undefined;

  constructor(handle: fs.FileHandle, location: Location) {
    this.fd = handle.fd;
    this.#handle = handle;
    this.#location = location;
    descriptorLocations.set(this.fd, location);
  }

  /** Runs a pool call on this file, such as one through libc. */
  run<Result>(call: (handle: fs.FileHandle) => Promise<Result>, options?: CallOptions<Result>): Promise<Result> {
    return runInShare(this.#location, () => call(this.#handle), options);
  }

  stat(): Promise<Stats> {
    return this.run((handle) => handle.stat());
  }

  /** Up to `length` bytes; fewer at the file's end. */
  async read(position: number, length: number): Promise<Buffer> {
    const buffer = Buffer.allocUnsafe(length);
    return buffer.subarray(0, (await this.run((handle) => handle.read(buffer, 0, length, position))).bytesRead);
  }

  /** The content from its start to its end. */
  async *chunks(chunkBytes = CHUNK_BYTES): AsyncGenerator<Buffer> {
    for (let position = 0; ; ) {
      const chunk = await this.read(position, chunkBytes);
      if (chunk.length === 0) return;
      position += chunk.length;
      yield chunk;
    }
  }

  /** The caller checks its size first. */
  readAll(): Promise<Buffer> {
    return this.run((handle) => handle.readFile());
  }

  /** All of `bytes`, at `position` or else where the last write ended. */
  async write(bytes: Uint8Array, position?: number): Promise<void> {
    for (let done = 0; done < bytes.length; ) {
      const at = position === undefined ? null : position + done;
      done += (await this.run((handle) => handle.write(bytes, done, bytes.length - done, at))).bytesWritten;
    }
  }

  truncate(size: number): Promise<void> {
    return this.run((handle) => handle.truncate(size));
  }

  sync(): Promise<void> {
    return unlessDataDiskHangs(this.run((handle) => handle.sync(), { slow: true }));
  }

  /** If this times out, the file is still closed once its storage answers. */
  close(): Promise<void> {
    if (!this.#closed) descriptorLocations.delete(this.fd);
    this.#closed ??= this.run((handle) => handle.close(), { mustRun: true });
    return this.#closed;
  }

  /** A timeout is not reported, since it would hide the one that ended the work. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close().catch(ignoreCodes("ETIMEDOUT"));
  }
}

/** A file's content, as a stream that closes the file when it is left. */
export async function* readChunks(path: Path): AsyncGenerator<Buffer> {
  await using file = await open(path);
  yield* file.chunks();
}
