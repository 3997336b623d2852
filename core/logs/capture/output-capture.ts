import { Condition, settlesWithin } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import { MonotonicTimestamps } from "#core/lib/journal";
import type { Capture, OutputListener } from "../contract.ts";
import type { Destination } from "./destination.ts";
import { type Inlet, LAST_OUTPUT_BYTES, READ_BYTES } from "./fifo-reader.ts";

const WRITER_PATIENCE_MS = 2000;
/** How long a driver may take over what is left once the process has exited. The file gets it in any case. */
const DRIVER_PATIENCE_MS = { blocking: 8000, nonBlocking: 1000 };
/** In non-blocking mode, a driver that needs longer for one batch counts as stalled. */
const STALL_MS = 100;

export interface RunParts {
  inlets: readonly [stdout: Inlet] | readonly [stdout: Inlet, stderr: Inlet];
  destination: Destination;
  listener: OutputListener;
  /** Set in non-blocking mode. */
  bufferBytes: number | undefined;
  /** Called once, just before the inlets close. */
  onEnd(): void;
}

/** One loop for each stream fills its backlog, and one more empties the backlogs into the destination. */
export class Run implements Capture {
  readonly stdout: string;
  readonly stderr?: string;
  readonly destination: Destination;
  readonly #parts: RunParts;
  readonly #stamper = new MonotonicTimestamps();
  readonly #filled = new Condition();
  readonly #emptied = new Condition();
  readonly #reading: Promise<unknown>;
  readonly #writing: Promise<void>;
  #deliveryBegan: number | undefined;
  #finished: Promise<void> | undefined;

  constructor(parts: RunParts) {
    this.#parts = parts;
    this.destination = parts.destination;
    this.stdout = parts.inlets[0].path;
    this.stderr = parts.inlets[1]?.path;
    this.#reading = Promise.all(parts.inlets.map((inlet) => this.#read(inlet)));
    this.#writing = this.#write();
  }

  finish(): Promise<void> {
    this.#finished ??= this.#finish();
    return this.#finished;
  }

  abandon(): Promise<void> {
    for (const inlet of this.#parts.inlets) inlet.giveUp();
    return this.finish();
  }

  async #finish(): Promise<void> {
    const { inlets, destination, bufferBytes, onEnd } = this.#parts;
    for (const inlet of inlets) inlet.expectEnd();
    // No longer held back by the destination, the readers are slow only if the writer is.
    this.#emptied.notify();
    if (!(await settlesWithin(this.#reading, WRITER_PATIENCE_MS))) for (const inlet of inlets) inlet.giveUp();
    const patience = bufferBytes === undefined ? DRIVER_PATIENCE_MS.blocking : DRIVER_PATIENCE_MS.nonBlocking;
    if (!(await settlesWithin(this.#writing, patience))) destination.disconnect();
    await this.#writing;
    onEnd();
    for (const part of [...inlets, destination]) {
      try {
        part.close();
      } catch (error) {
        destination.complain(`cannot clean up after a run: ${messageOf(error)}`);
      }
    }
  }

  async #read(inlet: Inlet): Promise<void> {
    try {
      for await (const chunk of inlet.read()) {
        this.#filled.notify();
        const slowListener = this.#tell(inlet, chunk);
        if (slowListener) await inlet.pauseFor(slowListener);
        await this.#makeRoom(inlet);
      }
    } catch (error) {
      this.destination.complain(`cannot read ${inlet.stream}: ${messageOf(error)}`);
    }
    inlet.backlog.ended = true;
    this.#filled.notify();
  }

  #tell({ stream }: Inlet, chunk: Buffer): Promise<void> | undefined {
    try {
      return this.#parts.listener(stream, chunk);
    } catch (error) {
      this.destination.complain(`cannot pass ${stream} on: ${messageOf(error)}`);
      return undefined;
    }
  }

  async #makeRoom({ backlog }: Inlet): Promise<void> {
    const { bufferBytes } = this.#parts;
    const isFull = () => backlog.size > (this.#finished ? LAST_OUTPUT_BYTES : 0) + (bufferBytes ?? READ_BYTES);
    while (isFull() && (this.#deliveryBegan !== undefined || backlog.peek())) {
      if (bufferBytes === undefined) await this.#emptied.wait();
      else if (this.#isStalled()) {
        const oldest = backlog.peek()?.ends;
        if (!oldest) return;
        const excess = backlog.size - bufferBytes;
        backlog.release(backlog.position + (oldest.find((end) => end >= excess) ?? oldest.at(-1) ?? 0));
        this.destination.complain("the log driver is stalled, and output is being dropped");
      } else await settlesWithin(this.#emptied.wait(), STALL_MS);
    }
  }

  #isStalled(): boolean {
    return this.#deliveryBegan !== undefined && performance.now() - this.#deliveryBegan >= STALL_MS;
  }

  async #write(): Promise<void> {
    const { inlets, destination } = this.#parts;
    for (;;) {
      const next = this.#oldestEntries();
      if (next) {
        const { inlet, bytes, ends, time } = next;
        const batch = { stream: inlet.stream, bytes, ends, time: this.#stamper.stamp(ends.length, time) };
        this.#deliveryBegan = performance.now();
        await destination.deliver(batch, inlet.backlog);
        this.#deliveryBegan = undefined;
        this.#emptied.notify();
      } else if (inlets.every(({ backlog }) => backlog.ended)) return;
      else await this.#filled.wait();
    }
  }

  #oldestEntries() {
    const inlets = this.#parts.inlets.toSorted((a, b) => Number((a.backlog.since ?? 0n) - (b.backlog.since ?? 0n)));
    for (const inlet of inlets) {
      const entries = inlet.backlog.peek();
      if (entries) return { inlet, ...entries };
    }
    return undefined;
  }
}
