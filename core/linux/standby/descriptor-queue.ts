import { closeSync } from "node:fs";
import koffi from "koffi";
import { hasCode, ignoreCodes } from "#core/lib/errors";
import { errnoError, libcCall } from "#core/lib/syscalls/libc";
import { AF_UNIX, receive, SOL_SOCKET, setSocketOption } from "../sockets.ts";

const SOCK_SEQPACKET = 5;
const SOCK_CLOEXEC = 0x80000;
const SCM_RIGHTS = 1;
const SO_SNDBUFFORCE = 32;
const SO_PEEK_OFF = 42;
const MSG_PEEK = 2;
const MSG_CTRUNC = 8;
const MSG_DONTWAIT = 0x40;
const MSG_CMSG_CLOEXEC = 0x40000000;
const EMFILE = 24;
const CONTROL_HEADER_BYTES = 16;
/** Offsets in `struct msghdr`. */
const CONTROL_LENGTH_AT = 40;
const FLAGS_AT = 48;
/** A limit, not an allocation. */
const QUEUE_BYTES = 64 * 1024 * 1024;

/** The kernel's limit for one message. */
export const MAX_DESCRIPTORS = 253;
export const MAX_TEXT_BYTES = 64 * 1024;

const socketpair = libcCall<[number, number, number, Int32Array]>("int socketpair(int, int, int, void *)");
const sendmsg = libcCall<[number, Uint8Array, number]>("long sendmsg(int, void *, int)");
const recvmsg = libcCall<[number, Uint8Array, number]>("long recvmsg(int, void *, int)");

export interface QueuedMessage {
  /** Not empty. */
  text: string;
  descriptors: readonly number[];
}

/** Unread messages in a socket keep the files that they carry open for as long as any process holds the socket. */
export class DescriptorQueue {
  /** The end that holds the messages. */
  readonly holder: number;
  length = 0;
  readonly #sender: number;
  readonly #buffers = new MessageBuffers();

  constructor() {
    const ends = new Int32Array(2);
    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends);
    [this.#sender = -1, this.holder = -1] = ends;
    try {
      setSocketOption(this.#sender, SOL_SOCKET, SO_SNDBUFFORCE, QUEUE_BYTES);
    } catch (error) {
      ignoreCodes("EPERM")(error);
    }
  }

  push({ text, descriptors }: QueuedMessage): void {
    const { payload, control } = this.#buffers;
    const controlBytes = CONTROL_HEADER_BYTES + 4 * descriptors.length;
    control.writeUInt32LE(controlBytes, 0);
    control.writeInt32LE(SOL_SOCKET, 8);
    control.writeInt32LE(SCM_RIGHTS, 12);
    for (const [index, fd] of descriptors.entries()) control.writeInt32LE(fd, CONTROL_HEADER_BYTES + 4 * index);
    sendmsg(this.#sender, this.#buffers.header(payload.write(text), controlBytes), MSG_DONTWAIT);
    this.length++;
  }

  /** Drops the oldest message. Read without room for descriptors, it has them closed by the kernel. */
  shift(): void {
    receive(this.holder, this.#buffers.payload, 1, MSG_DONTWAIT);
    this.length--;
  }

  close(): void {
    closeSync(this.#sender);
    closeSync(this.holder);
  }
}

/**
 * Every message of a queue, oldest first, with new descriptors for its files. The queue keeps them all. The position
 * belongs to the socket, so only one process may do this at a time.
 */
export function peekMessages(holder: number): QueuedMessage[] {
  const buffers = new MessageBuffers();
  const { payload, control } = buffers;
  const messages: QueuedMessage[] = [];
  setSocketOption(holder, SOL_SOCKET, SO_PEEK_OFF, 0);
  try {
    for (;;) {
      const header = buffers.header(payload.length, control.length);
      const bytes = recvmsg(holder, header, MSG_PEEK | MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
      if (bytes === 0) return messages;
      const end = header.readUInt32LE(CONTROL_LENGTH_AT) > 0 ? control.readUInt32LE(0) : 0;
      const descriptors: number[] = [];
      for (let at = CONTROL_HEADER_BYTES; at < end; at += 4) descriptors.push(control.readInt32LE(at));
      messages.push({ text: payload.toString("utf8", 0, bytes), descriptors });
      if (header.readInt32LE(FLAGS_AT) & MSG_CTRUNC) throw errnoError("recvmsg", EMFILE);
    }
  } catch (error) {
    if (hasCode(error, "EAGAIN")) return messages;
    for (const fd of messages.flatMap(({ descriptors }) => descriptors)) closeSync(fd);
    throw error;
  }
}

/** These have their own memory, which the garbage collector never moves. */
class MessageBuffers {
  readonly payload = Buffer.allocUnsafeSlow(MAX_TEXT_BYTES);
  readonly control = Buffer.allocUnsafeSlow(CONTROL_HEADER_BYTES + 4 * (MAX_DESCRIPTORS + 1)).fill(0);
  readonly #vector = words(koffi.address(this.payload), 0n);
  readonly #header = words(0n, 0n, koffi.address(this.#vector), 1n, koffi.address(this.control), 0n, 0n);

  header(payloadBytes: number, controlBytes: number): Buffer {
    this.#vector.writeUInt32LE(payloadBytes, 8);
    this.#header.writeUInt32LE(controlBytes, CONTROL_LENGTH_AT);
    return this.#header;
  }
}

/** A C struct whose fields all take 64 bits. */
function words(...values: bigint[]): Buffer {
  const struct = Buffer.allocUnsafeSlow(8 * values.length);
  for (const [index, value] of values.entries()) struct.writeBigUInt64LE(value, 8 * index);
  return struct;
}
