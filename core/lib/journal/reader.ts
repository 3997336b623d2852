import { Condition } from "#core/lib/concurrency";
import { unavailable } from "#core/lib/errors";
import { onDisk, withinStorageTimeout } from "./disk.ts";
import type { Journal } from "./journal.ts";
import { fileNames, filesOf } from "./rotation.ts";
import { type IsOlder, type Span, type Start, startOfNewer, startOfTail } from "./seek.ts";
import { CHUNK_BYTES, Segment } from "./segment.ts";

// A follower that falls behind keeps deleted files alive. Past these limits it skips the oldest.
const MAX_PINNED_FILES = 256;
const MAX_PINNED_BYTES = 128 * 1024 * 1024;
/** While all journals together have this many files open, it gets only the lower limit. */
const CROWDED_FILES = 2048;
const MAX_PINNED_FILES_WHEN_CROWDED = 2;

/** Followers are many and stay for long, so each holds less. */
const FOLLOWER_CHUNK_BYTES = 64 * 1024;

/** A reader whose client is slow sits on a chunk. The readers of one journal share this much. */
const SHARED_CHUNK_BYTES = 4 * 1024 * 1024;
const SMALLEST_CHUNK_BYTES = 8 * 1024;
const MAX_READERS = 2000;

/** By a journal's path. */
const readerCounts = new Map<string, number>();

export interface ReadRange {
  /** Only the last lines. */
  tail?: number;
  /** Seeks past most of the lines for which this holds. The caller drops the rest. */
  isOlder?: IsOlder;
  /** Goes on with what is appended, until the journal is closed or this aborts. */
  followUntil?: AbortSignal;
}

/**
 * Runs of whole lines, oldest first. Without `followUntil` they end with what `writer` had appended at the time of the
 * call. That is the journal's, if it has one at present.
 */
export function readJournal(
  path: string,
  writer: Journal | undefined,
  range: ReadRange,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  if ((readerCounts.get(path) ?? 0) >= MAX_READERS) throw unavailable(`the log already has ${MAX_READERS} readers`);
  return new JournalReader(path, writer, range, signal).lines();
}

class JournalReader {
  readonly #path: string;
  readonly #spans: Span[] = [];
  readonly #range: ReadRange;
  readonly #signal: AbortSignal;
  readonly #changed = new Condition();
  #followed: Journal | undefined;
  /** Lines that come after the reader was made must not count towards its tail. */
  readonly #atFirst: Span[];
  /** The last of the writer's files that has been added. */
  #newest: Segment | undefined;
  #truncations = 0;
  readonly #opened: Promise<void>;
  #begun = false;
  #closed = false;

  constructor(path: string, writer: Journal | undefined, range: ReadRange, signal: AbortSignal) {
    this.#range = range;
    this.#signal = signal;
    this.#path = path;
    readerCounts.set(path, (readerCounts.get(path) ?? 0) + 1);
    if (writer?.current) this.#add(writer.current.retain());
    this.#atFirst = this.#spans.map((span) => ({ ...span }));
    this.#opened = this.#openOlder(writer);
    // `lines` reports it, if it is ever run.
    this.#opened.catch(() => {});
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
      await withinStorageTimeout(this.#path, this.#opened);
      await this.#seek();
      while (!this.#signal.aborted && (this.#spans.length > 0 || this.#followed)) {
        const span = this.#spans[0];
        if (span && (span.segment.compressed || span.from < span.to)) {
          const { from, to } = span;
          span.from = to;
          for await (const run of span.segment.lines(from, to, this.#chunkBytes())) {
            if (this.#signal.aborted) return;
            yield run;
          }
          if (!span.segment.compressed) continue;
        }
        if (this.#followed && (!span || span.segment === this.#newest)) await this.#changed.wait();
        else this.#spans.shift()?.segment.release();
      }
    } catch (error) {
      if (error !== this.#signal.reason) throw error;
    } finally {
      this.#close();
    }
  }

  /** Puts the files that are older than the writer's present one in front, under whatever names they have by then. */
  async #openOlder(writer: Journal | undefined): Promise<void> {
    const rotations = writer?.rotations ?? 0;
    using _names = await fileNames.lock(this.#path, this.#signal);
    const newestAge = writer ? writer.rotations - rotations + 1 : 0;
    await onDisk("read", this.#path, async () => {
      for (const { path, age } of this.#closed ? [] : (await filesOf(this.#path)).reverse()) {
        if (age < newestAge) continue;
        const segment = await Segment.openToRead(path);
        if (this.#closed) return segment.release();
        for (const spans of [this.#spans, this.#atFirst]) spans.unshift({ segment, from: 0, to: segment.size });
      }
    });
  }

  #chunkBytes(): number {
    const share = Math.floor(SHARED_CHUNK_BYTES / (readerCounts.get(this.#path) ?? 1));
    return Math.max(
      Math.min(share, this.#range.followUntil ? FOLLOWER_CHUNK_BYTES : CHUNK_BYTES),
      SMALLEST_CHUNK_BYTES,
    );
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
    this.#newest = segment;
    this.#truncations = segment.truncations;
  }

  readonly #catchUp = (): void => {
    const [writer, last] = [this.#followed, this.#spans.at(-1)];
    if (!writer) return;
    if (last && last.segment === this.#newest) {
      if (last.segment.truncations !== this.#truncations) last.from = 0;
      this.#truncations = last.segment.truncations;
      last.to = last.segment.size;
    }
    if (writer.current && writer.current !== this.#newest) {
      this.#add(writer.current.retain());
      const { maxFiles, maxBytes } = writer.limits;
      const pinned = Segment.openCount < CROWDED_FILES ? MAX_PINNED_FILES : MAX_PINNED_FILES_WHEN_CROWDED;
      const most = maxFiles + Math.min(pinned, Math.ceil(MAX_PINNED_BYTES / maxBytes));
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
    if (this.#closed) return;
    this.#closed = true;
    const others = (readerCounts.get(this.#path) ?? 1) - 1;
    if (others > 0) readerCounts.set(this.#path, others);
    else readerCounts.delete(this.#path);
    this.#unfollow();
    this.#signal.removeEventListener("abort", this.#abort);
    this.#range.followUntil?.removeEventListener("abort", this.#unfollow);
    for (const { segment } of this.#spans.splice(0)) segment.release();
  }
}
