import { posix } from "node:path";
import { type FileEntry, type Reading, TarDecoder } from "#core/lib/archive";
import type { Chunks } from "#core/lib/compression";
import { invalid } from "#core/lib/errors";
import { pauses } from "#core/lib/limits";

const MAX_QUOTED_CHARACTERS = 200;
const MAX_PATH_LENGTH = 16 * 1024;

/** A path from an archive's root, without `.` and `..`. One that leaves the root is `invalid`. */
export function insideRoot(path: string): string {
  if (path.length > MAX_PATH_LENGTH) throw invalid(`an entry's name is longer than ${MAX_PATH_LENGTH} characters`);
  const plain = posix.normalize(`./${path}`).replace(/\/$/, "");
  if (plain !== ".." && !plain.startsWith("../")) return plain;
  const name = JSON.stringify(path.slice(0, MAX_QUOTED_CHARACTERS));
  throw invalid(`invalid entry name ${name}: it points outside the archive's root`);
}

/** Reads a plain tar stream entry by entry. */
export class TarReader implements AsyncDisposable {
  readonly #decoder = new TarDecoder();
  readonly #source: AsyncIterator<Uint8Array>;
  readonly #pause = pauses();

  constructor(source: Chunks) {
    this.#source = source[Symbol.asyncIterator]();
  }

  /** Skips what is unread of the entry before. Refuses one whose name or hard link leaves the root. */
  async next(): Promise<FileEntry | undefined> {
    // Buffered input can hold thousands of entries, and would be read without a pause.
    await this.#pause();
    const reading = this.#decoder.next();
    let step = reading.next();
    while (!step.done) step = await this.#resume(reading, step.value);
    const entry = step.value;
    if (entry?.type === "hardlink") entry.target = insideRoot(entry.target ?? "");
    return entry && { ...entry, path: insideRoot(entry.path) };
  }

  /** How much of the file that `next` gave is in the archive, until it is read. The rest is holes. */
  get storedBytes(): number {
    return this.#decoder.unreadBytes;
  }

  /** The bytes of the file that `next` gave, with zeros for its holes. */
  async *content({ size }: FileEntry): AsyncGenerator<Uint8Array> {
    const pieces: [Buffer, number][] = [];
    const reading = this.#decoder.content((piece, position) => pieces.push([piece, position]));
    let given = 0;
    for (let step = reading.next(); ; step = await this.#resume(reading, step.value)) {
      for (const [piece, position] of pieces.splice(0)) {
        yield* zeros(position - given);
        yield piece;
        given = position + piece.length;
      }
      if (step.done) return yield* zeros(size - given);
    }
  }

  /** Reads past the end mark, which is when a compressed stream proves whole. */
  async drain(): Promise<void> {
    while (!(await this.#source.next()).done);
  }

  async #resume<Result>(reading: Reading<Result>, need: unknown) {
    return reading.next(need === "input" ? (await this.#source.next()).value : undefined);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#source.return?.();
  }
}

function* zeros(count: number): Generator<Buffer> {
  for (let left = count; left > 0; left -= 65536) yield Buffer.alloc(Math.min(left, 65536));
}

/** Refuses a layer that is damaged, or has an entry that leaves its root. */
export async function checkEntries(tar: Chunks): Promise<void> {
  await using reader = new TarReader(tar);
  while (await reader.next());
}
