import { CHUNK_BYTES, linesOf, NEWLINE, type Segment } from "./segment.ts";

const PROBE_BYTES = 8 * 1024;

/** The part of a file that a reader has yet to see. */
export interface Span {
  readonly segment: Segment;
  from: number;
  to: number;
}

/** Which span to begin with, and where in it. */
export type Start = readonly [span: number, offset: number];

/** Whether a line is older than what is wanted; `undefined` for a damaged one. */
export type IsOlder = (line: Buffer) => boolean | undefined;

export async function startOfTail(spans: readonly Span[], lines: number): Promise<Start> {
  let missing = lines;
  for (const [index, span] of [...spans.entries()].reverse()) {
    const { offset, found } = await (span.segment.compressed ? tailForwards : tailBackwards)(span, missing);
    missing -= found;
    if (missing === 0) return [index, offset];
  }
  return [0, 0];
}

async function tailBackwards({ segment, to }: Span, wanted: number) {
  // The last newline ends a line; each one before it also begins one.
  let found = -1;
  for (let end = to, step = PROBE_BYTES; end > 0; end -= step, step = CHUNK_BYTES) {
    const from = Math.max(end - step, 0);
    const chunk = await segment.read(from, end);
    for (let at = chunk.lastIndexOf(NEWLINE); at >= 0; at = at > 0 ? chunk.lastIndexOf(NEWLINE, at - 1) : -1) {
      if (++found === wanted) return { offset: from + at + 1, found };
    }
  }
  return { offset: 0, found: found + 1 };
}

async function tailForwards(span: Span, wanted: number) {
  const total = (await skipLines(span, Infinity)).skipped;
  return { offset: (await skipLines(span, total - wanted)).offset, found: Math.min(total, wanted) };
}

async function skipLines({ segment, to }: Span, count: number) {
  let [offset, skipped] = [0, 0];
  for await (const run of segment.lines(0, to)) {
    let at = 0;
    for (; at < run.length && skipped < count; skipped++) at = run.indexOf(NEWLINE, at) + 1;
    offset += at;
    if (skipped >= count) break;
  }
  return { offset, skipped };
}

/** A place shortly before the first line that is not older; in a compressed file, its beginning. */
export async function startOfNewer(spans: readonly Span[], isOlder: IsOlder): Promise<Start> {
  for (const [index, span] of [...spans.entries()].reverse()) {
    if (!(await probe(span, 0, isOlder))?.older) continue;
    let [low, high] = [0, span.segment.compressed ? 0 : span.to];
    while (high - low > PROBE_BYTES) {
      const middle = Math.floor((low + high) / 2);
      const line = await probe(span, middle, isOlder);
      if (line?.older) low = line.offset;
      else high = middle;
    }
    return [index, low];
  }
  return [0, 0];
}

/** Judges the first sound line that begins after `from`, or the file's first. */
async function probe({ segment, to }: Span, from: number, isOlder: IsOlder) {
  let offset = from;
  for await (const run of segment.lines(from, to, PROBE_BYTES)) {
    for (const line of linesOf(run)) {
      const older = offset > from || from === 0 ? isOlder(line) : undefined;
      if (older !== undefined) return { offset, older };
      offset += line.length;
    }
  }
  return undefined;
}
