import type { Writable } from "node:stream";
import { drained } from "#core/lib/streams";
import { frame, type OutputStream } from "#core/logs";

export interface AttachStreams {
  stdout: boolean;
  stderr: boolean;
  /** False for a terminal or a WebSocket, whose bytes go out as they are. */
  framed: boolean;
}

/** Sends a process's output to one client, and says when the client has fallen behind. */
export class AttachWriter {
  readonly #client: Writable;
  readonly #choice: AttachStreams;
  #caughtUp: Promise<void> | undefined;

  constructor(client: Writable, choice: AttachStreams) {
    this.#client = client;
    this.#choice = choice;
  }

  /** Returns a promise when the client is behind. It resolves once the client has caught up or left. */
  send(stream: OutputStream, chunk: Buffer): Promise<void> | undefined {
    if (!this.#choice[stream]) return undefined;
    return this.sendAsIs(this.#choice.framed ? frame(stream, chunk) : chunk);
  }

  sendAsIs(bytes: Uint8Array): Promise<void> | undefined {
    const client = this.#client;
    if (!client.writable || client.write(bytes)) return undefined;
    this.#caughtUp ??= drained(client).then(() => {
      this.#caughtUp = undefined;
    });
    return this.#caughtUp;
  }
}
