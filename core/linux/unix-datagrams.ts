import { closeSync } from "node:fs";
import { hasCode } from "#core/lib/errors";
import { errnoError, libcCall } from "#core/lib/syscalls/libc";
import { Poller } from "./poller.ts";
import { AF_UNIX, connect, openSocket } from "./sockets.ts";

const ENAMETOOLONG = 36;
const ADDRESS_BYTES = 110;

const send = libcCall<[number, Uint8Array, number, number]>("long send(int, void *, size_t, int)");

/** Sends datagrams to a Unix socket, which Node cannot do. */
export class UnixDatagrams {
  readonly #fd: number;
  readonly #room: Poller;
  #closed = false;

  constructor(path: string) {
    if (Buffer.byteLength(path) > ADDRESS_BYTES - 3) throw errnoError("connect", ENAMETOOLONG);
    const address = Buffer.alloc(ADDRESS_BYTES);
    address.writeUInt16LE(AF_UNIX);
    address.write(path, 2);
    this.#fd = openSocket(AF_UNIX, "udp");
    try {
      connect(this.#fd, address, address.length);
    } catch (error) {
      closeSync(this.#fd);
      if (error instanceof Error) error.message = `${path}: ${error.message}`;
      throw error;
    }
    this.#room = new Poller(this.#fd, "writable");
  }

  /** Waits while the receiver's queue is full. One call at a time. */
  async send(datagram: Buffer): Promise<void> {
    while (!this.#closed) {
      try {
        send(this.#fd, datagram, datagram.length, 0);
        return;
      } catch (error) {
        if (!hasCode(error, "EAGAIN")) throw error;
      }
      await this.#room.wait();
    }
    throw new Error("the socket was closed while its receiver was not reading");
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#room.close();
    closeSync(this.#fd);
  }
}
