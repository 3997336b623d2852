import { libcCall } from "./libc.ts";

const SIOCOUTQ = 0x5411;
const ioctl = libcCall<[number, number, Int32Array]>("int ioctl(int, unsigned long, _Out_ int *)");

/** Whether a socket holds bytes that we sent and the peer has not taken. For a Unix socket, taken means read. */
export function hasUnreadOutput(descriptor: number): boolean {
  const queued = new Int32Array(1);
  ioctl(descriptor, SIOCOUTQ, queued);
  return queued[0] !== 0;
}
