import { Condition, settlesWithin } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import { MonotonicTimestamps } from "#core/lib/journal";
import type { LogCapture, OutputListener } from "../contract.ts";
import type { LogDestination } from "./destination.ts";
import { type FifoReader, LAST_OUTPUT_BYTES, READ_BYTES } from "./fifo-reader.ts";

const WRITER_TIMEOUT_MS = 2000;
/** How long a driver may take over what is left once the process has exited. The file gets it in any case. */
const DRIVER_TIMEOUT_MS = { blocking: 8000, nonBlocking: 1000 };
/** In non-blocking mode, a driver that needs longer for one batch counts as stalled. */
const STALL_MS = 100;

export interface OutputCaptureDeps {
  readers: readonly [stdout: FifoReader] | readonly [stdout: FifoReader, stderr: FifoReader];
  destination: LogDestination;
  listener: OutputListener;
  /** Set in non-blocking mode. */
  bufferBytes: number | undefined;
  /** Called once, just before the readers close. */
  onEnd(): void;
}

/** One loop for each stream fills its backlog, and one more empties the backlogs into the destination. */
export class OutputCapture implements LogCapture {
  readonly stdout: string;
  readonly stderr?: string;
  readonly destination: LogDestination;
  readonly #deps: OutputCaptureDeps;
  readonly #timestamps = new MonotonicTimestamps();
  readonly #filled = new Condition();
  readonly #emptied = new Condition();
  readonly #reading: Promise<unknown>;
  readonly #writing: Promise<void>;
  #deliveryBegan: number | undefined;
  #finished: Promise<void> | undefined;

  constructor(deps: OutputCaptureDeps) {
    this.#deps = deps;
    this.destination = deps.destination;
    this.stdout = deps.readers[0].path;
    this.stderr = deps.readers[1]?.path;
    this.#reading = Promise.all(deps.readers.map((reader) => this.#read(reader)));
    this.#writing = this.#write();
  }

  finish(): Promise<void> {
    this.#finished ??= this.#finish();
    return this.#finished;
  }

  abandon(): Promise<void> {
    for (const reader of this.#deps.readers) reader.stopWaiting();
    return this.finish();
  }

  async #finish(): Promise<void> {
    const { readers, destination, bufferBytes, onEnd } = this.#deps;
    for (const reader of readers) reader.expectEnd();
    // No longer held back by the destination, the readers are slow only if the writer is.
    this.#emptied.notify();
    if (!(await settlesWithin(this.#reading, WRITER_TIMEOUT_MS))) for (const reader of readers) reader.stopWaiting();
    const timeoutMs = bufferBytes === undefined ? DRIVER_TIMEOUT_MS.blocking : DRIVER_TIMEOUT_MS.nonBlocking;
    if (!(await settlesWithin(this.#writing, timeoutMs))) destination.disconnect();
    await this.#writing;
    onEnd();
    for (const part of [...readers, destination]) {
      try {
        part.close();
      } catch (error) {
        destination.reportError(`cannot clean up after a run: ${messageOf(error)}`);
      }
    }
  }

  async #read(reader: FifoReader): Promise<void> {
    try {
      for await (const chunk of reader.read()) {
        this.#filled.notify();
        const slowListener = this.#notifyListener(reader, chunk);
        if (slowListener) await reader.pauseFor(slowListener);
        await this.#makeRoom(reader);
      }
    } catch (error) {
      this.destination.reportError(`cannot read ${reader.stream}: ${messageOf(error)}`);
    }
    reader.backlog.ended = true;
    this.#filled.notify();
  }

  #notifyListener({ stream }: FifoReader, chunk: Buffer): Promise<void> | undefined {
    try {
      return this.#deps.listener(stream, chunk);
    } catch (error) {
      this.destination.reportError(`cannot pass ${stream} on: ${messageOf(error)}`);
      return undefined;
    }
  }

  async #makeRoom({ backlog }: FifoReader): Promise<void> {
    const { bufferBytes } = this.#deps;
    const isFull = () => backlog.size > (this.#finished ? LAST_OUTPUT_BYTES : 0) + (bufferBytes ?? READ_BYTES);
    while (isFull() && (this.#deliveryBegan !== undefined || backlog.peek())) {
      if (bufferBytes === undefined) await this.#emptied.wait();
      else if (this.#isStalled()) {
        const oldest = backlog.peek()?.ends;
        if (!oldest) return;
        const excess = backlog.size - bufferBytes;
        backlog.release(backlog.position + (oldest.find((end) => end >= excess) ?? oldest.at(-1) ?? 0));
        this.destination.reportError("the log driver is stalled, and output is being dropped");
      } else await settlesWithin(this.#emptied.wait(), STALL_MS);
    }
  }

  #isStalled(): boolean {
    return this.#deliveryBegan !== undefined && performance.now() - this.#deliveryBegan >= STALL_MS;
  }

  async #write(): Promise<void> {
    const { readers, destination } = this.#deps;
    for (;;) {
      const next = this.#oldestEntries();
      if (next) {
        const { reader, bytes, ends, time } = next;
        const batch = { stream: reader.stream, bytes, ends, time: this.#timestamps.stamp(ends.length, time) };
        this.#deliveryBegan = performance.now();
        await destination.deliver(batch, reader.backlog);
        this.#deliveryBegan = undefined;
        this.#emptied.notify();
      } else if (readers.every(({ backlog }) => backlog.ended)) return;
      else await this.#filled.wait();
    }
  }

  #oldestEntries() {
    const readers = this.#deps.readers.toSorted((a, b) => Number((a.backlog.since ?? 0n) - (b.backlog.since ?? 0n)));
    for (const reader of readers) {
      const entries = reader.backlog.peek();
      if (entries) return { reader, ...entries };
    }
    return undefined;
  }
}
