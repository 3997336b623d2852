import { Condition } from "#core/lib/concurrency";
import type { Journal } from "./journal.ts";
import { filesOf } from "./rotation.ts";
import { type IsOlder, type Span, type Start, startOfNewer, startOfTail } from "./seek.ts";
import { Segment } from "./segment.ts";

// A follower that falls behind keeps deleted files alive. Past these limits it skips the oldest.
const MAX_PINNED_FILES = 256;
const MAX_PINNED_BYTES = 128 * 1024 * 1024;

/** Followers are many and stay for long, so each holds less. */
const FOLLOWER_CHUNK_BYTES = 64 * 1024;

export interface ReadRange {
  /** Only the last lines. */
  tail?: number;
  /** Seeks past most of the lines for which this holds. The caller drops the rest. */
  isOlder?: IsOlder;
  /** Goes on with what is appended, until the journal is closed or this aborts. */
  followUntil?: AbortSignal;
}

/**
 * Runs of whole lines, oldest first. The files are opened before this returns, so a rotation takes nothing away.
 * `writer` is the journal's, if it has one at present.
 */
export function readJournal(
  path: string,
  writer: Journal | undefined,
  range: ReadRange,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  return new JournalReader(path, writer, range, signal).lines();
}

class JournalReader {
  readonly #spans: Span[] = [];
  readonly #range: ReadRange;
  readonly #signal: AbortSignal;
  readonly #changed = new Condition();
  #followed: Journal | undefined;
  /** Lines that come after the reader was made must not count towards its tail. */
  readonly #atFirst: Span[];
  #truncations = 0;
  #begun = false;

  constructor(path: string, writer: Journal | undefined, range: ReadRange, signal: AbortSignal) {
    this.#range = range;
    this.#signal = signal;
    try {
      for (const file of filesOf(path)) if (file.age > 0 || !writer) this.#add(new Segment(file.path));
      if (writer) this.#add(writer.current.retain());
    } catch (error) {
      this.#close();
      throw error;
    }
    this.#atFirst = this.#spans.map((span) => ({ ...span }));
    if (writer && range.followUntil?.aborted === false) {
      this.#followed = writer;
      writer.watchers.add(this.#catchUp);
      range.followUntil.addEventListener("abort", this.#unfollow);
    }
    if (signal.aborted) this.#abort();
    else signal.addEventListener("abort", this.#abort);
  }

  async *lines(): AsyncGenerator<Buffer> {
    if (this.#signal.aborted) return;
    this.#begun = true;
    try {
      await this.#seek();
      for (let span = this.#spans[0]; span && !this.#signal.aborted; span = this.#spans[0]) {
        if (span.segment.compressed || span.from < span.to) {
          const { from, to } = span;
          span.from = to;
          for await (const run of span.segment.lines(from, to, this.#range.followUntil && FOLLOWER_CHUNK_BYTES)) {
            if (this.#signal.aborted) return;
            yield run;
          }
          if (!span.segment.compressed) continue;
        }
        if (this.#followed?.current === span.segment) await this.#changed.wait();
        else this.#spans.shift()?.segment.release();
      }
    } finally {
      this.#close();
    }
  }

  async #seek(): Promise<void> {
    const { tail, isOlder } = this.#range;
    const starts: Start[] = [[0, 0]];
    if (tail !== undefined) starts.push(await startOfTail(this.#atFirst, tail));
    if (isOlder) starts.push(await startOfNewer(this.#atFirst, isOlder));
    const [index, offset] = starts.reduce((a, b) => ((a[0] - b[0] || a[1] - b[1]) > 0 ? a : b));
    this.#atFirst.length = 0;
    for (const { segment } of this.#spans.splice(0, index)) segment.release();
    const first = this.#spans[0];
    if (first && offset <= (first.segment.compressed ? Infinity : first.to)) first.from = offset;
  }

  #add(segment: Segment): void {
    this.#spans.push({ segment, from: 0, to: segment.size });
    this.#truncations = segment.truncations;
  }

  readonly #catchUp = (): void => {
    const [writer, last] = [this.#followed, this.#spans.at(-1)];
    if (!writer || !last) return;
    if (last.segment.truncations !== this.#truncations) last.from = 0;
    this.#truncations = last.segment.truncations;
    last.to = last.segment.size;
    if (writer.current !== last.segment) {
      this.#add(writer.current.retain());
      const { maxFiles, maxBytes } = writer.limits;
      const most = maxFiles + Math.min(MAX_PINNED_FILES, Math.ceil(MAX_PINNED_BYTES / maxBytes));
      // Those at the front are being read or searched.
      const inUse = Math.max(this.#atFirst.length, 1);
      if (this.#spans.length > inUse + most) this.#spans.splice(inUse, 1)[0]?.segment.release();
    }
    if (writer.closed) this.#unfollow();
    this.#changed.notify();
  };

  readonly #unfollow = (): void => {
    this.#followed?.watchers.delete(this.#catchUp);
    this.#followed = undefined;
    this.#changed.notify();
  };

  /** A generator that never ran has no `finally` to run. */
  readonly #abort = (): void => (this.#begun ? this.#unfollow() : this.#close());

  #close(): void {
    this.#unfollow();
    this.#signal.removeEventListener("abort", this.#abort);
    this.#range.followUntil?.removeEventListener("abort", this.#unfollow);
    for (const { segment } of this.#spans.splice(0)) segment.release();
  }
}
