import { closeSync } from "node:fs";
import koffi from "koffi";
import { libcCall } from "#core/lib/syscalls/libc";
import type { Family } from "./ip-address.ts";
import { Poller } from "./poller.ts";
import { setSocketOption } from "./sockets.ts";

const recvmsg = libcCall<[number, Buffer, number]>("long recvmsg(int, void *, int)");
const sendmsg = libcCall<[number, Buffer, number]>("long sendmsg(int, const void *, int)");

/** The level and the name of the option that has the kernel tell where each datagram was sent. */
const PACKET_INFO = { 4: [0, 8], 6: [41, 49] } as const;
const READS_PER_TURN = 32;

// One buffer holds a `struct msghdr` and all that it points to, at these offsets.
const FIELD = { name: 0, nameLength: 8, vector: 16, vectorCount: 24, control: 32, controlLength: 40 };
const [VECTOR, NAME, CONTROL, DATA] = [56, 72, 104, 168];
const CONTROL_HEADER_SIZE = 16;
const MAX_DATAGRAM_BYTES = 65_535;
let message: Buffer | undefined;

function messageFor(nameLength: number, controlLength: number, dataLength: number): Buffer {
  if (!message) {
    message = Buffer.allocUnsafeSlow(DATA + MAX_DATAGRAM_BYTES).fill(0, 0, DATA);
    const pointers = [
      [FIELD.name, NAME],
      [FIELD.vector, VECTOR],
      [FIELD.control, CONTROL],
      [VECTOR, DATA],
    ] as const;
    for (const [at, to] of pointers) message.writeBigUInt64LE(koffi.address(message) + BigInt(to), at);
    message.writeUInt32LE(1, FIELD.vectorCount);
  }
  message.writeUInt32LE(nameLength, FIELD.nameLength);
  message.writeUInt32LE(controlLength, FIELD.controlLength);
  message.writeUInt32LE(dataLength, VECTOR + 8);
  return message;
}

/** Who has sent a datagram, and to which of the host's addresses. */
export interface Sender {
  /** The sender's address, in a form that is only good for comparing. */
  host: string;
  port: number;
  /** Differs with the sender's address and port, and with the address that it asked. */
  key: string;
  socketAddress: Buffer;
  packetInfo: Buffer;
}

/**
 * A UDP socket whose replies come from the address that was asked. With `dgram` they come from whichever address the
 * route back prefers, and a client with a connected socket discards them.
 */
export class DatagramListener {
  readonly #fd: number;
  readonly #family: Family;
  readonly #poller: Poller;
  #closed = false;

  /** Takes over a bound socket. `onDatagram` must not throw. */
  constructor(fd: number, family: Family, onDatagram: (bytes: Buffer, sender: Sender) => void) {
    const [level, option] = PACKET_INFO[family];
    setSocketOption(fd, level, option, 1);
    this.#fd = fd;
    this.#family = family;
    this.#poller = new Poller(fd, "readable");
    void this.#listen(onDatagram);
  }

  /** What cannot be sent at once is dropped, as a router would. */
  reply(bytes: Buffer, { socketAddress, packetInfo }: Sender): void {
    if (this.#closed) return;
    const outgoing = messageFor(socketAddress.length, packetInfo.length, bytes.length);
    socketAddress.copy(outgoing, NAME);
    packetInfo.copy(outgoing, CONTROL);
    bytes.copy(outgoing, DATA);
    try {
      sendmsg(this.#fd, outgoing, 0);
    } catch {
      // The buffer is full, or the address or the route is gone.
    }
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#poller.close();
    closeSync(this.#fd);
  }

  async #listen(onDatagram: (bytes: Buffer, sender: Sender) => void): Promise<void> {
    while (!this.#closed) {
      await this.#poller.wait();
      for (let reads = 0; reads < READS_PER_TURN && !this.#closed; reads++) {
        const received = this.#receive();
        if (!received) break;
        onDatagram(...received);
      }
    }
  }

  #receive(): [Buffer, Sender] | undefined {
    const incoming = messageFor(CONTROL - NAME, DATA - CONTROL, MAX_DATAGRAM_BYTES);
    const copy = (from: number, length: number) => Buffer.from(incoming.subarray(from, from + length));
    let bytes: Buffer;
    try {
      bytes = copy(DATA, recvmsg(this.#fd, incoming, 0));
    } catch {
      // Nothing waits, or the error was about one datagram.
      return undefined;
    }
    const socketAddress = copy(NAME, incoming.readUInt32LE(FIELD.nameLength));
    const packetInfo = copy(CONTROL, incoming.readUInt32LE(FIELD.controlLength));
    fitForReply(packetInfo.subarray(CONTROL_HEADER_SIZE), this.#family);
    const [host, port] = [socketAddress.toString("latin1", 4), socketAddress.readUInt16BE(2)];
    return [bytes, { host, port, key: `${port} ${host}${packetInfo.toString("latin1")}`, socketAddress, packetInfo }];
  }
}

/** Leaves the interface to the routes, since the way back may be another. For an IPv4 broadcast the kernel has chosen a source. */
function fitForReply(info: Buffer, family: Family): void {
  if (info.length === 0) return;
  if (family === 4) return void info.fill(0, 0, 4).fill(0, 8);
  const [isMulticast, isLinkLocal] = [info[0] === 0xff, info.readUInt16BE() >> 6 === 0xfe80 >> 6];
  info.fill(0, isMulticast ? 0 : isLinkLocal ? 20 : 16);
}
