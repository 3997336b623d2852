import { Condition, settlesWithin } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import { MonotonicTimestamps } from "#core/lib/journal";
import type { LogCapture, OutputListener } from "../contract.ts";
import type { WaitingEntries } from "./backlog.ts";
import type { LogDestination } from "./destination.ts";
import { type FifoReader, LAST_OUTPUT_BYTES, readBytes } from "./fifo-reader.ts";

const WRITER_TIMEOUT_MS = 2000;
/** How long a driver may take over what is left once the process has exited. The file gets it in any case. */
const DRIVER_TIMEOUT_MS = { blocking: 8000, nonBlocking: 1000 };
/** How long an exit waits for a disk that takes nothing, and for one that has much to take. The rest is logged later. */
const DISK_TIMEOUT_MS = { stalled: 1500, inAll: 3000 };
const CHECK_INTERVAL_MS = 100;
/** In non-blocking mode, a driver that needs longer for one batch counts as stalled. */
const STALL_MS = 100;

export interface OutputCaptureDeps {
  readers: readonly [stdout: FifoReader] | readonly [stdout: FifoReader, stderr: FifoReader];
  destination: LogDestination;
  listener: OutputListener;
  /** Set in non-blocking mode. */
  bufferBytes: number | undefined;
  /** Of the log's last entry, when output from before a restart is still to be logged. */
  lastTime: bigint | undefined;
  /** Called once, just before `finish` resolves with output still to be logged. */
  onLate(): void;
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
  #closed: Promise<void> | undefined;
  readonly #finished = Promise.withResolvers<void>();

  constructor(deps: OutputCaptureDeps) {
    this.#deps = deps;
    this.destination = deps.destination;
    this.stdout = deps.readers[0].path;
    this.stderr = deps.readers[1]?.path;
    if (deps.lastTime) this.#timestamps.stamp(1, deps.lastTime);
    this.#reading = Promise.all(deps.readers.map((reader) => this.#read(reader)));
    this.#writing = this.#write();
  }

  finish(): Promise<void> {
    this.#closed ??= this.#drainAndClose();
    return this.#finished.promise;
  }

  /** Once the process has exited: waits until all is logged, or says false when nothing was for `stallMs`. */
  async drained(stallMs: number): Promise<boolean> {
    for (let seen = -1; this.#closed && seen !== this.destination.deliveries; ) {
      seen = this.destination.deliveries;
      if (await settlesWithin(this.#closed, stallMs)) return true;
    }
    return false;
  }

  abandon(): Promise<void> {
    for (const reader of this.#deps.readers) reader.stopWaiting();
    return this.finish();
  }

  async #drainAndClose(): Promise<void> {
    const { readers, destination, onEnd } = this.#deps;
    for (const reader of readers) reader.expectEnd();
    // No longer held back by the destination, the readers are slow only if the writer is.
    this.#emptied.notify();
    await Promise.all([this.#giveUpOnWriter(), this.#watchWriting()]);
    onEnd();
    for (const part of [...readers, destination]) {
      try {
        part.close();
      } catch (error) {
        destination.reportError(`cannot clean up after a run: ${messageOf(error)}`);
      }
    }
    this.#finished.resolve();
  }

  async #giveUpOnWriter(): Promise<void> {
    if (await settlesWithin(this.#reading, WRITER_TIMEOUT_MS)) return;
    for (const reader of this.#deps.readers) reader.stopWaiting();
  }

  /** The driver and the disk each have their own time, so that neither is blamed for the other. */
  async #watchWriting(): Promise<void> {
    const { readers, destination, bufferBytes, onLate } = this.#deps;
    const driverTimeoutMs = bufferBytes === undefined ? DRIVER_TIMEOUT_MS.blocking : DRIVER_TIMEOUT_MS.nonBlocking;
    const waitedMs = { driver: 0, disk: 0 };
    let [seen, stalledMs, isLate] = [destination.deliveries, 0, false];
    for (
      let last = performance.now();
      !(await settlesWithin(this.#writing, CHECK_INTERVAL_MS));
      last = performance.now()
    ) {
      const elapsedMs = performance.now() - last;
      const isReplaying = readers.some((reader) => reader.isReplaying);
      const waitingFor = destination.waitingFor ?? (isReplaying ? "disk" : undefined);
      const hasProgressed = seen !== destination.deliveries;
      seen = destination.deliveries;
      if (waitingFor) waitedMs[waitingFor] += elapsedMs;
      if (hasProgressed && isReplaying) waitedMs.driver = 0;
      stalledMs = hasProgressed || waitingFor !== "disk" ? 0 : stalledMs + elapsedMs;

      if (waitedMs.driver >= driverTimeoutMs) destination.disconnect();
      if (!isLate && (stalledMs >= DISK_TIMEOUT_MS.stalled || waitedMs.disk >= DISK_TIMEOUT_MS.inAll)) {
        isLate = true;
        onLate();
        this.#finished.resolve();
      }
    }
  }

  async #read(reader: FifoReader): Promise<void> {
    try {
      for await (const chunk of reader.read((message) => this.destination.reportError(message))) {
        this.#filled.notify();
        const slowListener = chunk.length > 0 && this.#notifyListener(reader, chunk);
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

  async #makeRoom(reader: FifoReader): Promise<void> {
    const { backlog } = reader;
    const { bufferBytes } = this.#deps;
    const isFull = () =>
      backlog.size > (this.#closed && !reader.isReplaying ? LAST_OUTPUT_BYTES : 0) + (bufferBytes ?? readBytes()) ||
      (reader.isReplaying && backlog.isCrowded && (bufferBytes === undefined || !this.#isStalled()));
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
      } else if (readers.every(({ backlog }) => backlog.ended)) break;
      else await this.#filled.wait();
    }
    destination.waitingFor = "driver";
    await destination.flush();
  }

  #oldestEntries() {
    let oldest: ({ reader: FifoReader } & WaitingEntries) | undefined;
    for (const reader of this.#deps.readers) {
      const entries = reader.backlog.peek();
      // It may yet bring entries that are older than the other stream's.
      if (!entries && reader.isReplaying) return undefined;
      if (entries && (!oldest || entries.time < oldest.time)) oldest = { reader, ...entries };
    }
    return oldest;
  }
}
