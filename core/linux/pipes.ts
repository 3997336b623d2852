import { closeSync } from "node:fs";
import { ignoreCodes } from "#core/lib/errors";
import { Descriptor, fcntl, O_CLOEXEC } from "#core/lib/syscalls/descriptors";
import { libcCall, libcCallAsync } from "#core/lib/syscalls/libc";

const SPLICE_F_NONBLOCK = 2;
const F_SETPIPE_SZ = 1031;

type Splice = [number, null, number, Uint8Array, number, number];
const SPLICE = "long splice(int, void *, int, void *, size_t, unsigned int)";
const splice = libcCall<Splice>(SPLICE);
const spliceOffThread = libcCallAsync<Splice>(SPLICE);
const pipe2 = libcCall<[Int32Array, number]>("int pipe2(void *, int)");
const tee = libcCall<[number, number, number, number]>("long tee(int, int, size_t, unsigned int)");
const offset = Buffer.alloc(8);

/**
 * Moves bytes from a pipe into a file inside the kernel, so that each is in one of the two even if we are killed.
 * Returns their number, which is 0 when the pipe is empty and has no writer. Throws `EAGAIN` when it has one.
 */
export function spliceToFile(pipe: number, file: number, position: number, most: number): number {
  offset.writeUIntLE(position, 0, 6);
  return splice(pipe, null, file, offset, most, SPLICE_F_NONBLOCK);
}

/** As `spliceToFile`, for a file on a disk. */
export async function spliceToFileOffThread(
  pipe: number,
  file: number,
  position: number,
  most: number,
): Promise<number> {
  const ownOffset = Buffer.allocUnsafeSlow(8);
  ownOffset.writeBigUInt64LE(BigInt(position));
  return spliceOffThread(pipe, null, file, ownOffset, most, SPLICE_F_NONBLOCK);
}

/** Whether a pipe is empty and has no writer. Unlike a read, this takes nothing out. */
export function hasPipeEnded(pipe: number): boolean {
  const scratch = new Int32Array(2);
  pipe2(scratch, O_CLOEXEC);
  try {
    return tee(pipe, scratch[1] ?? -1, 1, SPLICE_F_NONBLOCK) === 0;
  } catch (error) {
    return ignoreCodes("EAGAIN")(error) ?? false;
  } finally {
    for (const end of scratch) closeSync(end);
  }
}

/** The reading end of a pipe that has no writer, as an empty input. */
export function endedPipe(): Descriptor {
  const ends = new Int32Array(2);
  pipe2(ends, O_CLOEXEC);
  const [reader = -1, writer = -1] = ends;
  closeSync(writer);
  return new Descriptor(reader);
}

/** Best effort: past the host's limits the pipe keeps its size. */
export function enlargePipe(pipe: number, bytes: number): void {
  try {
    fcntl(pipe, F_SETPIPE_SZ, bytes);
  } catch {
    // A smaller pipe only makes the writer wait more often.
  }
}
