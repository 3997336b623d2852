import { libcCall } from "#core/lib/syscalls/libc";

const [SIOCOUTQ, FIONREAD] = [0x5411, 0x541b];
const ioctl = libcCall<[number, number, Int32Array]>("int ioctl(int, unsigned long, _Out_ int *)");

function queuedBytes(descriptor: number, request: number): number {
  const queued = new Int32Array(1);
  ioctl(descriptor, request, queued);
  return queued[0] ?? 0;
}

/** Whether a socket holds bytes that we sent and the peer has not taken. For a Unix socket, taken means read. */
export const hasUnreadOutput = (socket: number): boolean => queuedBytes(socket, SIOCOUTQ) !== 0;

/** Either end of the pipe can ask. */
export const isPipeEmpty = (pipe: number): boolean => queuedBytes(pipe, FIONREAD) === 0;
