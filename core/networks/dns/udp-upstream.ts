import { randomInt } from "node:crypto";
import { createSocket, type Socket } from "node:dgram";
import { connectionLimit } from "#core/lib/connection-limits";
import { familyOf } from "#core/linux/ip-address";
import { udpSocketOn } from "#core/linux/sockets";

export const DNS_PORT = 53;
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
  readonly #connected: Promise<unknown>;
  readonly #release: () => void;
  readonly #waiting = new Map<number, PromiseWithResolvers<Buffer> | undefined>();
  #queriesLeft = QUERIES_PER_SOCKET;

  /** `open` gives a bound socket in another namespace, or nothing for the host's. Throws at the limit. */
  constructor(address: string, source: unknown, open: () => number | undefined) {
    const slot = connectionLimit("dnsUpstreams").admit(source, () => this.#fail(new Error("too many queries")));
    if (!slot) throw new Error("too many queries");
    this.#release = slot.release;
    try {
      const fd = open();
      this.#socket = fd === undefined ? createSocket(`udp${familyOf(address)}`) : udpSocketOn(fd, familyOf(address));
    } catch (error) {
      slot.release();
      throw error;
    }
    this.#socket.on("error", (error) => this.#fail(error));
    this.#socket.on(
      "message",
      (reply) => reply.length >= 12 && this.#waiting.get(reply.readUInt16BE())?.resolve(reply),
    );
    this.#connected = new Promise((resolve) => this.#socket.once("connect", resolve).connect(DNS_PORT, address));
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
    this.#connected
      .then(() => this.#socket.send(renumbered, (error) => error && this.#fail(error)))
      .catch(outcome.reject);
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

  #fail(error: Error): void {
    this.#queriesLeft = 0;
    for (const outcome of this.#waiting.values()) outcome?.reject(error);
  }
}
