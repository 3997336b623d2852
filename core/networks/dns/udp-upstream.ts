import { randomInt } from "node:crypto";
import type { Socket } from "node:dgram";
import { connectionLimit } from "#core/lib/connection-limits";
import { familyOf } from "#core/linux/ip-address";
import { send, udpSocketOn } from "#core/linux/sockets";

/** Few enough that their replies fit in its buffer, and that its port stays hard to guess. */
const QUERIES_PER_SOCKET = 32;
/** Made once, since thousands of queries can time out together. */
const NO_ANSWER = new Error("no answer");

/**
 * A socket for queries that go to one resolver at about the same time. It closes with the last reply. Being connected,
 * it hears only its peer, and learns at once of a port where nothing listens.
 */
export class UdpUpstream {
  readonly #socket: Socket;
  readonly #fd: number;
  readonly #release: () => void;
  readonly #waiting = new Map<number, PromiseWithResolvers<Buffer> | undefined>();
  #queriesLeft = QUERIES_PER_SOCKET;

  /** `open` gives a socket that is connected to `address`. Throws at the limit. */
  constructor(address: string, source: unknown, open: () => number) {
    const slot = connectionLimit("dnsUpstreams").admit(source, () => this.#fail(new Error("too many queries")));
    if (!slot) throw new Error("too many queries");
    this.#release = slot.release;
    try {
      this.#fd = open();
      this.#socket = udpSocketOn(this.#fd, familyOf(address));
    } catch (error) {
      slot.release();
      throw error;
    }
    this.#socket.on("error", (error) => this.#fail(error));
    this.#socket.on(
      "message",
      (reply) => reply.length >= 12 && this.#waiting.get(reply.readUInt16BE())?.resolve(reply),
    );
  }

  get takesQueries(): boolean {
    return this.#queriesLeft > 0;
  }

  async ask(query: Buffer, timeoutMs: number): Promise<Buffer> {
    this.#queriesLeft--;
    // Clients choose their IDs, and two may choose the same.
    let id = query.readUInt16BE();
    while (this.#waiting.has(id)) id = randomInt(65_536);
    const renumbered = Buffer.from(query);
    renumbered.writeUInt16BE(id);

    const outcome = Promise.withResolvers<Buffer>();
    this.#waiting.set(id, outcome);
    const timer = setTimeout(outcome.reject, timeoutMs, NO_ANSWER);
    try {
      send(this.#fd, renumbered, renumbered.length, 0);
    } catch (error) {
      this.#fail(error);
    }
    try {
      const reply = await outcome.promise;
      query.copy(reply, 0, 0, 2);
      return reply;
    } finally {
      clearTimeout(timer);
      this.#retire(id);
    }
  }

  /** An ID is not used again on this socket, where a late reply could be taken for another query's. */
  #retire(id: number): void {
    this.#waiting.set(id, undefined);
    if (this.#waiting.values().some(Boolean)) return;
    this.#queriesLeft = 0;
    this.#release();
    this.#socket.close();
  }

  #fail(error: unknown): void {
    this.#queriesLeft = 0;
    for (const outcome of this.#waiting.values()) outcome?.reject(error);
  }
}
