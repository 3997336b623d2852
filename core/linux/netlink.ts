import { close } from "node:fs";
import { promisify } from "node:util";
import { hasCode, ignoreCodes } from "#core/lib/errors";
import { errnoError } from "#core/lib/syscalls/libc";
import { bind, openSocket, receive, receiveOffThread, SOL_SOCKET, sendOffThread, setSocketOption } from "./sockets.ts";

export const NLM = { REPLACE: 0x100, EXCL: 0x200, DUMP: 0x300, CREATE: 0x400, APPEND: 0x800 } as const;

const AF_NETLINK = 16;
const PROTOCOL = { route: 0, netfilter: 12 } as const;
const [SOL_NETLINK, NETLINK_CAP_ACK, NETLINK_EXT_ACK] = [270, 10, 11];
const SO_SNDBUFFORCE = 32;
const DEFAULT_SEND_BUFFER = 200_000;
const [NLMSG_ERROR, NLMSG_DONE, NLM_F_REQUEST, NLA_F_NESTED] = [2, 3, 1, 0x8000];
const HEADER_SIZE = 16;
/** The most that the kernel puts in one part of a dump. */
const LONGEST_REPLY = 32_768;

const inbox = Buffer.allocUnsafeSlow(LONGEST_REPLY);

export interface Message {
  /** Names the step in an error, such as `create bridge davit0`. */
  purpose: string;
  type: number;
  flags?: number;
  /** The family's fixed header, then attributes. */
  body: Buffer[];
  /** Error codes that mean that there is nothing to do. */
  tolerate?: readonly string[];
}

type Receive = () => Buffer | undefined | Promise<Buffer | undefined>;
type Keep = (body: Buffer) => boolean;

const aligned = (length: number) => (length + 3) & ~3;

export function attribute(type: number, ...parts: Buffer[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 4);
  const bytes = Buffer.concat([Buffer.allocUnsafe(4), ...parts], aligned(length));
  bytes.writeUInt16LE(length);
  bytes.writeUInt16LE(type, 2);
  return bytes;
}

export const nested = (type: number, ...children: Buffer[]): Buffer => attribute(type | NLA_F_NESTED, ...children);
export const text = (type: number, value: string): Buffer => attribute(type, Buffer.from(`${value}\0`));
export const u8 = (type: number, value: number): Buffer => attribute(type, Buffer.of(value));
export const u32 = (type: number, value: number): Buffer => attribute(type, uint32(value));
export const be32 = (type: number, value: number): Buffer => attribute(type, uint32(value).reverse());

export function uint32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32LE(value >>> 0);
  return bytes;
}

export function readAttributes(bytes: Buffer | undefined, from = 0): Map<number, Buffer> {
  const attributes = new Map<number, Buffer>();
  for (let at = from; bytes && at + 4 <= bytes.length; ) {
    const length = Math.max(bytes.readUInt16LE(at), 4);
    attributes.set(bytes.readUInt16LE(at + 2) & 0x3fff, bytes.subarray(at + 4, at + length));
    at += aligned(length);
  }
  return attributes;
}

export const readText = (bytes: Buffer | undefined): string => bytes?.toString().replace(/\0+$/, "") ?? "";

/** The messages in one datagram from the kernel. */
export function* messagesIn(part: Buffer): Generator<{ type: number; sequence: number; body: Buffer }> {
  for (let at = 0; at + HEADER_SIZE <= part.length; ) {
    const length = Math.max(part.readUInt32LE(at), HEADER_SIZE);
    const body = part.subarray(at + HEADER_SIZE, at + length);
    yield { type: part.readUInt16LE(at + 4), sequence: part.readUInt32LE(at + 8), body };
    at += aligned(length);
  }
}

/** `groups` is a mask of the notifications to receive. Without a `portId` the kernel picks one. */
export function openNetlinkSocket(protocol: keyof typeof PROTOCOL, { portId = 0, groups = 0 }): number {
  const fd = openSocket(AF_NETLINK, "raw", PROTOCOL[protocol]);
  if (portId || groups) bind(fd, Buffer.concat([AF_NETLINK, portId, groups].map(uint32)), 12);
  return fd;
}

function frame({ type, flags = 0, body }: Message, sequence: number): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(HEADER_SIZE), ...body]);
  bytes.writeUInt32LE(bytes.length);
  bytes.writeUInt16LE(type, 4);
  bytes.writeUInt16LE(flags | NLM_F_REQUEST, 6);
  bytes.writeUInt32LE(sequence, 8);
  return bytes;
}

/**
 * A line to the kernel, in the network namespace where it was opened. Requests run in order on the thread pool, since
 * the kernel does the work inside `send` and may wait there; so one socket never takes more than one thread.
 */
export class Netlink {
  readonly #fd: number;
  #tail: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(protocol: keyof typeof PROTOCOL, portId?: number) {
    this.#fd = openNetlinkSocket(protocol, { portId });
    for (const option of [NETLINK_CAP_ACK, NETLINK_EXT_ACK]) setSocketOption(this.#fd, SOL_NETLINK, option, 1);
  }

  /** Gives the bodies of the replies. Every message is tried, and the first failure is thrown. */
  request(...messages: Message[]): Promise<Buffer[]> {
    return this.#inTurn(messages, () => {
      try {
        return Buffer.from(inbox.subarray(0, receive(this.#fd, inbox, inbox.length, 0)));
      } catch (error) {
        return ignoreCodes("EAGAIN")(error);
      }
    });
  }

  /** Lists a kind of object. The kernel makes each part as it is read, so reading leaves the event loop too. */
  dump(message: Message, keep?: Keep): Promise<Buffer[]> {
    const receive = async () => {
      const part = Buffer.allocUnsafeSlow(LONGEST_REPLY);
      const length = await receiveOffThread(this.#fd, part, part.length, 0).catch(ignoreCodes("EAGAIN"));
      return length === undefined ? undefined : part.subarray(0, length);
    };
    return this.#inTurn([{ ...message, flags: NLM.DUMP }], receive, keep);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    await this.#tail;
    await promisify(close)(this.#fd);
  }

  #inTurn(messages: Message[], receive: Receive, keep: Keep = () => true): Promise<Buffer[]> {
    if (this.#closed) return Promise.reject(new Error(`${messages[0]?.purpose}: the network namespace is closed`));
    const replies = this.#tail.then(() => this.#exchange(messages, receive, keep));
    // The failure goes to the caller. The next request only waits for its turn.
    this.#tail = replies.catch(() => {});
    return replies;
  }

  async #exchange(messages: Message[], receive: Receive, keep: Keep): Promise<Buffer[]> {
    if (messages.length === 0) return [];
    const bytes = Buffer.concat(messages.map(frame));
    if (bytes.length > DEFAULT_SEND_BUFFER) setSocketOption(this.#fd, SOL_SOCKET, SO_SNDBUFFORCE, bytes.length);
    await sendOffThread(this.#fd, bytes, bytes.length, 0);

    // By now every answer is queued, so no acknowledgements are needed to know when to stop.
    const bodies: Buffer[] = [];
    let failure: unknown;
    for (;;) {
      let part: Buffer | undefined;
      try {
        part = await receive();
      } catch (error) {
        if (!hasCode(error, "ENOBUFS")) throw error;
        failure ??= error;
        continue;
      }
      if (!part) break;
      for (const { type, sequence, body } of messagesIn(part)) {
        if (type === NLMSG_ERROR || type === NLMSG_DONE) failure ??= failureIn(body, messages[sequence]);
        else if (keep(body)) bodies.push(body);
      }
    }
    if (failure) throw failure;
    return bodies;
  }
}

function failureIn(body: Buffer, message: Message | undefined): Error | undefined {
  const errno = -body.readInt32LE();
  if (errno <= 0) return undefined;
  const error = errnoError(message?.purpose ?? "netlink", errno);
  const explanation = readText(readAttributes(body, 4 + HEADER_SIZE).get(1));
  if (explanation) error.message += ` (${explanation})`;
  return hasCode(error, ...(message?.tolerate ?? [])) ? undefined : error;
}
