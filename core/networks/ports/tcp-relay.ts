import { closeSync } from "node:fs";
import type { Socket } from "node:net";
import koffi from "koffi";
import { descriptorOf, FairQueue } from "#core/lib/connection-limits";
import { hasCode } from "#core/lib/errors";
import { connectedSocket, endOutput, keepInteractive, MSG, receive, send } from "#core/linux/sockets";

const chunk = Buffer.allocUnsafeSlow(128 * 1024);
const transfers = new FairQueue();

/** One of the two sockets. `state` is that of the bytes that come from it. */
interface End {
  fd: number;
  poll: ReturnType<typeof koffi.node.poll>;
  state: "reading" | "blocked" | "done" | "failed";
}

/**
 * One relayed connection. Bytes leave a socket's buffer only once the other socket has taken them, so a peer that does
 * not read costs no memory here; piped streams would keep a quarter of a megabyte for it.
 */
export class TcpRelay {
  readonly #client: Socket;
  readonly #source: unknown;
  readonly #ends: [End, End];
  #idleTimer: NodeJS.Timeout | undefined;
  #closed = false;

  /** `client` must be paused. It is destroyed when the connection ends. Throws if the target cannot be reached. */
  constructor(client: Socket, target: { address: string; port: number }, source: unknown) {
    const upstream = connectedSocket(target.address, target.port);
    keepInteractive(upstream);
    const endOf = (fd: number): End => ({
      fd,
      state: "reading",
      poll: koffi.node.poll(fd, { readable: true }, this.#onReady),
    });
    this.#client = client;
    this.#source = source;
    this.#ends = [endOf(descriptorOf(client)), endOf(upstream)];
  }

  closeWhenIdleFor(milliseconds: number): void {
    if (!this.#closed) this.#idleTimer = setTimeout(() => this.close(), milliseconds);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#idleTimer);
    for (const { poll } of this.#ends) poll.close();
    closeSync(this.#ends[1].fd);
    this.#client.destroy();
  }

  readonly #onReady = (): void => {
    for (const { poll } of this.#ends) poll.stop();
    transfers.run(this.#source, () => this.#transfer());
  };

  #transfer(): void {
    if (this.#closed) return;
    this.#idleTimer?.refresh();
    const [client, upstream] = this.#ends;
    const directions = [
      [client, upstream],
      [upstream, client],
    ] as const;
    for (const [from, to] of directions) if (from.state !== "done") from.state = copy(from.fd, to.fd);
    const states = [client.state, upstream.state];
    if (states.includes("failed") || states.every((state) => state === "done")) return void this.close();
    for (const [end, other] of directions) {
      const events = { readable: end.state === "reading", writable: other.state === "blocked" };
      if (events.readable || events.writable) end.poll.start(events, this.#onReady);
    }
  }
}

function copy(from: number, to: number): End["state"] {
  let waitingFor: End["state"] = "reading";
  try {
    const length = receive(from, chunk, chunk.length, MSG.PEEK);
    waitingFor = "blocked";
    if (length > 0) {
      const sent = send(to, chunk, length, MSG.NOSIGNAL);
      receive(from, chunk, sent, MSG.TRUNC);
      return sent < length ? "blocked" : "reading";
    }
    // Shutting down a socket that is still connecting would abort it. Until then, this fails with EAGAIN.
    send(to, chunk, 0, MSG.NOSIGNAL);
    endOutput(to);
    return "done";
  } catch (error) {
    return hasCode(error, "EAGAIN") ? waitingFor : "failed";
  }
}
