import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { Semaphore } from "#core/lib/concurrency";
import { hasCode, messageOf } from "#core/lib/errors";
import { exists, storageTimeoutMs } from "#core/lib/fs";
import type { Journal } from "#core/lib/journal";
import { dropEntries, type LogBatch } from "../batch.ts";
import type { LogSink } from "../drivers/driver.ts";
import { type ErrorReporter, errorReporter } from "../error-reporter.ts";
import { encodeLines, type LineStyle, type ScratchBuffer } from "../file/encode.ts";
import type { Backlog } from "./backlog.ts";
import { readBytes } from "./fifo-reader.ts";

const RETRY_FULL_DISK_MS = 100;
/** Drivers work an entry at a time, which takes far longer than a line of a file does. */
const ENTRIES_PER_SEND = 512;

/** However many containers flood, they leave threads for others and encode few batches in one turn of the loop. */
const appends = new Semaphore(() => 2);
/** The same for drivers, and for runs without a file. */
const turns = new Semaphore(() => 4);
/** At most one for each append that can be under way. */
const idleScratches: ScratchBuffer[] = [];

/** Where one run's entries go: a driver that sends them on, a file, both or neither. */
export class LogDestination {
  readonly file: { journal: Journal; style: LineStyle } | undefined;
  /** What the present delivery is waiting for. */
  waitingFor: "driver" | "disk" | undefined;
  /** How many batches have been delivered. */
  deliveries = 0;
  readonly reportError: ErrorReporter;
  #sink: LogSink | undefined;
  /** Since when the last output of a run has been waiting for room. */
  #fullSince: number | undefined;

  constructor(file: LogDestination["file"], sink: LogSink | undefined, log: Logger) {
    this.file = file;
    this.#sink = sink;
    this.reportError = errorReporter(log);
  }

  /** Delivers the batch at the front of `backlog` and releases it. What is refused is dropped; what hangs is waited for. */
  async deliver(batch: LogBatch, backlog: Backlog): Promise<void> {
    const start = backlog.position;
    try {
      this.waitingFor = "driver";
      if (this.#sink) await this.#send(batch);
    } catch (error) {
      this.reportError(`the log driver has lost output: ${messageOf(error)}`);
    }
    try {
      this.waitingFor = "disk";
      await this.#store(batch, backlog, start);
    } catch (error) {
      const wasRemoved = backlog.ended && hasCode(error, "ENOENT");
      if (!wasRemoved) this.reportError(`output is missing from the log: ${messageOf(error)}`);
    }
    this.waitingFor = undefined;
    this.deliveries++;
    backlog.release(start + (batch.ends.at(-1) ?? 0));
    // Without a file nothing above need have waited, and other work must get its turn.
    if (!this.file) await turns.run(nextTurn);
  }

  async #send(batch: LogBatch): Promise<void> {
    for (let rest = batch; ; await turns.run(nextTurn)) {
      await this.#sink?.write({ ...rest, ends: rest.ends.slice(0, ENTRIES_PER_SEND) });
      if (rest.ends.length <= ENTRIES_PER_SEND) return;
      rest = dropEntries(rest, ENTRIES_PER_SEND);
    }
  }

  async #store(batch: LogBatch, backlog: Backlog, start: number): Promise<void> {
    if (!this.file) return;
    const { journal, style } = this.file;
    for (let rest = batch, logged = start; rest.ends.length > 0; ) {
      const append = async () => {
        const { position, room } = await journal.prepare();
        const scratch = idleScratches.pop() ?? { bytes: Buffer.alloc(0) };
        const { lines, count } = encodeLines(rest, style, room, scratch);
        const outputBytes = rest.ends[count - 1] ?? 0;
        // Output that was given up on during a stall has left the spool, and could not be written again after a crash.
        if (backlog.position === logged) backlog.recordAppend([position, position + lines.length, outputBytes]);
        await journal.append(lines);
        idleScratches.push(scratch);
        logged += outputBytes;
        backlog.release(logged);
        rest = dropEntries(rest, count);
        this.#fullSince = undefined;
      };
      await appends.run(append).catch((error: unknown) => this.#waitForRoom(error, journal, backlog));
    }
  }

  /**
   * A disk is often full only for a moment, so output waits for as long as that holds nobody up: while the backlog has
   * room, or for the storage timeout once the process has exited. Otherwise this throws `error`.
   */
  async #waitForRoom(error: unknown, journal: Journal, backlog: Backlog): Promise<void> {
    this.#fullSince = backlog.ended ? (this.#fullSince ?? performance.now()) : undefined;
    const mayWait =
      this.#fullSince === undefined
        ? backlog.size <= readBytes()
        : performance.now() - this.#fullSince < storageTimeoutMs();
    // The space of a log that has been deleted is free only once it is closed.
    if (!hasCode(error, "ENOSPC", "EDQUOT") || !mayWait || !(await exists(journal.path))) throw error;
    await sleep(RETRY_FULL_DISK_MS);
  }

  /** Has the driver send what it holds back. */
  async flush(): Promise<void> {
    await this.#sink?.flush?.();
  }

  /** From here on, entries go to the file alone. */
  disconnect(): void {
    this.#sink?.close();
    this.#sink = undefined;
  }

  close(): void {
    this.disconnect();
    this.file?.journal.close();
  }
}
