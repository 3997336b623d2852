import { closeSync, constants, openSync, rmSync, statSync } from "node:fs";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { Condition } from "#core/lib/concurrency";
import { ignoreCodes, messageOf } from "#core/lib/errors";
import { countStreamedBytes } from "#core/lib/memory";
import { makeFifo } from "#core/linux/fifo";
import { enlargePipe } from "#core/linux/pipes";
import { Poller } from "#core/linux/poller";
import type { OutputStream } from "../contract.ts";
import { OverflowReader } from "../overflow/reader.ts";
import { Backlog } from "./backlog.ts";
import { type RecoverAppend, Spool } from "./spool.ts";

const READ_BYTES = 256 * 1024;
/** While all backlogs together are larger than this, each stream takes less, and its FIFO holds the rest. */
const SHARED_BACKLOG_BYTES = 16 * 1024 * 1024;
const SMALL_READ_BYTES = 32 * 1024;
/** After a read of this much, more is likely on its way. Letting it gather saves a wake-up for each of its writes. */
const BUSY_BYTES = 1024;
const GATHER_MS = 2;
/** What a container can write while nobody reads, before it has to wait. */
const FIFO_BYTES = 1024 * 1024;
/** More than the FIFO and the shim can hold between them when a process exits. */
export const LAST_OUTPUT_BYTES = 2 * FIFO_BYTES;

/** How much one read takes, and how much of a stream may wait in memory before the reading stops. */
export const readBytes = () => (Backlog.totalSize > SHARED_BACKLOG_BYTES ? SMALL_READ_BYTES : READ_BYTES);

/** The reading end of one stream's FIFO. */
export class FifoReader {
  readonly stream: OutputStream;
  readonly path: string;
  readonly fd: number;
  readonly backlog: Backlog;
  readonly #spool: Spool;
  readonly #readiness: Poller;
  readonly #unpaused = new Condition();
  #overflow: OverflowReader | undefined;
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
    OverflowReader.find(path)?.remove();
    for (const file of [spoolOf(path), path]) rmSync(file, { force: true });
  }

  /** Whether it is still reading what the standby saved. */
  get isReplaying(): boolean {
    return this.#overflow !== undefined;
  }

  async recover(recoverAppend: RecoverAppend): Promise<void> {
    const writtenAt = statSync(spoolOf(this.path), { bigint: true, throwIfNoEntry: false })?.mtimeNs;
    const unlogged = await this.#spool.recover(recoverAppend);
    this.#overflow = OverflowReader.find(this.path);
    this.#overflow?.recover(this.#spool);
    this.backlog.add(unlogged, this.#overflow?.time ?? writtenAt);
  }

  /** Moves output into the backlog and yields it, until the writer has left. A chunk is empty when a replay has ended. */
  async *read(reportError: (message: string) => void): AsyncGenerator<Buffer> {
    if (this.#overflow) yield* this.#replay(this.#overflow, reportError);
    // Before a first writer has come a FIFO reads as ended, so only a wait can tell the two apart. A FIFO whose writer
    // left before we opened it is the reverse: it never wakes a wait, so when closing we read first.
    for (let empty = false; this.#bytesLeft > 0; ) {
      if (!this.#closing || (empty && this.#bytesLeft === Infinity)) await this.#readiness.wait();
      const most = readBytes();
      const chunk = this.#spool.take(this.fd, most);
      empty = chunk === undefined;
      if (chunk ? chunk.length === 0 : this.#bytesLeft < Infinity) return;
      if (!chunk) continue;
      this.#bytesLeft -= chunk.length;
      this.backlog.add(chunk);
      countStreamedBytes(chunk.length);
      yield chunk;
      if (this.#closing) await nextTurn();
      else if (chunk.length >= BUSY_BYTES && chunk.length < most) await sleep(GATHER_MS);
    }
  }

  async *#replay(overflow: OverflowReader, reportError: (message: string) => void): AsyncGenerator<Buffer> {
    try {
      for await (const { bytes, time } of overflow.moveInto(this.#spool, readBytes)) {
        this.backlog.add(bytes, time);
        countStreamedBytes(bytes.length);
        yield bytes;
      }
    } catch (error) {
      reportError(`output from while the daemon was down is missing from the log: ${messageOf(error)}`);
    }
    overflow.remove();
    this.#overflow = undefined;
    yield Buffer.alloc(0);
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
