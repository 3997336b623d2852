import { closeSync, constants, openSync, rmSync } from "node:fs";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { Condition } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { countStreamedBytes } from "#core/lib/memory";
import { makeFifo } from "#core/linux/fifo";
import { enlargePipe } from "#core/linux/pipes";
import { Poller } from "#core/linux/poller";
import type { OutputStream } from "../contract.ts";
import { Backlog } from "./backlog.ts";
import { type RecoverAppend, Spool } from "./spool.ts";

export const READ_BYTES = 256 * 1024;
/** After a read of this much, more is likely on its way. Letting it gather saves a wake-up for each of its writes. */
const BUSY_BYTES = 1024;
const GATHER_MS = 2;
/** What a container can write while no daemon reads, before it has to wait. */
const FIFO_BYTES = 1024 * 1024;
/** More than the FIFO and the shim can hold between them when a process exits. */
export const LAST_OUTPUT_BYTES = 2 * FIFO_BYTES;

/** The reading end of one stream's FIFO. */
export class FifoReader {
  readonly stream: OutputStream;
  readonly path: string;
  readonly fd: number;
  readonly backlog: Backlog;
  readonly #spool: Spool;
  readonly #readiness: Poller;
  readonly #unpaused = new Condition();
  #closing = false;
  /** Counts down once we have given up on the writer, which might never stop. */
  #bytesLeft = Infinity;

  /** Uses the FIFO of an earlier daemon if there is one. */
  constructor(stream: OutputStream, path: string) {
    this.stream = stream;
    this.path = path;
    try {
      makeFifo(path);
    } catch (error) {
      ignoreCodes("EEXIST")(error);
    }
    this.fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    enlargePipe(this.fd, FIFO_BYTES);
    this.#readiness = new Poller(this.fd, "readable");
    this.#spool = new Spool(spoolOf(path));
    this.backlog = new Backlog(this.#spool);
  }

  /** Deletes what a run has left at `path`. */
  static clear(path: string): void {
    for (const file of [spoolOf(path), path]) rmSync(file, { force: true });
  }

  recover(recoverAppend: RecoverAppend): void {
    this.backlog.add(this.#spool.recover(recoverAppend));
  }

  /** Moves output into the backlog and yields it, until the writer has left. */
  async *read(): AsyncGenerator<Buffer> {
    // Before a first writer has come a FIFO reads as ended, so only a wait can tell the two apart. A FIFO whose writer
    // left before we opened it is the reverse: it never wakes a wait, so when closing we read first.
    for (let empty = false; this.#bytesLeft > 0; ) {
      if (!this.#closing || (empty && this.#bytesLeft === Infinity)) await this.#readiness.wait();
      const chunk = this.#spool.take(this.fd, READ_BYTES);
      empty = chunk === undefined;
      if (chunk ? chunk.length === 0 : this.#bytesLeft < Infinity) return;
      if (!chunk) continue;
      this.#bytesLeft -= chunk.length;
      this.backlog.add(chunk);
      countStreamedBytes(chunk.length);
      yield chunk;
      if (this.#closing) await nextTurn();
      else if (chunk.length >= BUSY_BYTES && chunk.length < READ_BYTES) await sleep(GATHER_MS);
    }
  }

  /** Waits for a slow listener, but not once the process has exited. */
  async pauseFor(listener: Promise<void>): Promise<void> {
    // A listener that fails has lost its client, which is no failure of the capture.
    listener.then(this.#unpaused.notify, this.#unpaused.notify);
    if (!this.#closing) await this.#unpaused.wait();
  }

  /** The process has exited. */
  expectEnd(): void {
    this.#closing = true;
    this.#unpaused.notify();
    this.#readiness.wake();
  }

  /** Reads what is there now, and no longer waits for the writer. */
  stopWaiting(): void {
    this.#bytesLeft = Math.min(this.#bytesLeft, LAST_OUTPUT_BYTES);
    this.expectEnd();
  }

  close(): void {
    this.#readiness.close();
    closeSync(this.fd);
    this.#spool.remove();
    rmSync(this.path, { force: true });
  }
}

const spoolOf = (fifo: string) => `${fifo}.spool`;
