import type { Server, Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { ConnectionLimit, Slot } from "./connection-limit.ts";

/** -1 once the socket is closed. */
export const descriptorOf = (socket: Duplex | Server): number =>
  (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;

/** A limit on accepted sockets, which it closes when they lose their slot. */
export class SocketLimit {
  readonly #limit: ConnectionLimit;
  /** By descriptor, which a TLS socket shares with the one that it wraps. */
  readonly #admitted = new Map<number, { slot: Slot; source: unknown }>();

  constructor(limit: ConnectionLimit) {
    this.#limit = limit;
  }

  /** The socket begins as idle. One that is refused is for the caller to close. */
  admit(socket: Socket, source: unknown): boolean {
    const slot = this.#limit.admit(source, () => socket.destroy());
    if (!slot) return false;
    const fd = descriptorOf(socket);
    this.#admitted.set(fd, { slot, source });
    slot.setIdle(true);
    socket.once("close", () => {
      slot.release();
      // The event comes late, and the number may be another socket's by now.
      if (this.#admitted.get(fd)?.slot === slot) this.#admitted.delete(fd);
    });
    return true;
  }

  find(socket: Duplex): { slot: Slot; source: unknown } | undefined {
    return this.#admitted.get(descriptorOf(socket));
  }
}
