import { libcCall } from "#core/lib/syscalls/libc";

const SPLICE_F_NONBLOCK = 2;
const F_SETPIPE_SZ = 1031;

const splice = libcCall<[number, null, number, Uint8Array, number, number]>(
  "long splice(int, void *, int, void *, size_t, unsigned int)",
);
const fcntl = libcCall<[number, number, number]>("int fcntl(int, int, int)");
const offset = Buffer.alloc(8);

/**
 * Moves bytes from a pipe into a file inside the kernel, so that each is in one of the two even if we are killed.
 * Returns their number, which is 0 when the pipe is empty and has no writer. Throws `EAGAIN` when it has one.
 */
export function spliceToFile(pipe: number, file: number, position: number, most: number): number {
  offset.writeUIntLE(position, 0, 6);
  return splice(pipe, null, file, offset, most, SPLICE_F_NONBLOCK);
}

/** Best effort: past the host's limits the pipe keeps its size. */
export function enlargePipe(pipe: number, bytes: number): void {
  try {
    fcntl(pipe, F_SETPIPE_SZ, bytes);
  } catch {
    // A smaller pipe only makes the writer wait more often.
  }
}
