import koffi from "koffi";
import { libcCall } from "#core/lib/syscalls/libc";
import { AF_UNIX, receive, SOL_SOCKET } from "./sockets.ts";

const SOCK_SEQPACKET = 5;
const SOCK_CLOEXEC = 0x80000;
const SCM_RIGHTS = 1;
const MSG_DONTWAIT = 0x40;
const CONTROL_HEADER_BYTES = 16;

/** The kernel's limit for one message. */
export const MAX_DESCRIPTORS = 253;

const socketpair = libcCall<[number, number, number, Int32Array]>("int socketpair(int, int, int, void *)");
const sendmsg = libcCall<[number, Uint8Array, number]>("long sendmsg(int, void *, int)");

/** Unread messages in a socket keep the files that they carry open for as long as any process holds the socket. */
export class DescriptorQueue {
  /** The end that holds the messages. */
  readonly holder: number;
  readonly #sender: number;
  // These have their own memory, which the garbage collector never moves.
  readonly #payload = Buffer.allocUnsafeSlow(1).fill(0);
  readonly #vector = words(koffi.address(this.#payload), 1n);
  readonly #control = Buffer.allocUnsafeSlow(CONTROL_HEADER_BYTES + 4 * (MAX_DESCRIPTORS + 1)).fill(0);

  constructor() {
    const ends = new Int32Array(2);
    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends);
    [this.#sender = -1, this.holder = -1] = ends;
  }

  /** Adds one message. */
  push(descriptors: readonly number[]): void {
    const control = this.#control;
    const length = CONTROL_HEADER_BYTES + 4 * descriptors.length;
    control.writeUInt32LE(length, 0);
    control.writeInt32LE(SOL_SOCKET, 8);
    control.writeInt32LE(SCM_RIGHTS, 12);
    for (const [index, fd] of descriptors.entries()) control.writeInt32LE(fd, CONTROL_HEADER_BYTES + 4 * index);
    const message = words(0n, 0n, koffi.address(this.#vector), 1n, koffi.address(control), BigInt(length), 0n);
    sendmsg(this.#sender, message, MSG_DONTWAIT);
  }

  /** Drops the oldest message. Read without room for descriptors, it has them closed by the kernel. */
  shift(): void {
    receive(this.holder, this.#payload, 1, MSG_DONTWAIT);
  }
}

/** A C struct whose fields all take 64 bits. */
function words(...values: bigint[]): Buffer {
  const struct = Buffer.allocUnsafeSlow(8 * values.length);
  for (const [index, value] of values.entries()) struct.writeBigUInt64LE(value, 8 * index);
  return struct;
}
