// Holds a parser to time and memory in proportion to the size of its input, valid or not.
//
//   test("filters", () => fuzzText(parseFilters, { samples: ['{"name":["a"]}'], tokens: ["[", '"a":'] }));
//   test("packets", () => fuzzBytes(decode, { samples: [query], tokens: [[0xc0, 0x0c]], maxSize: 65_535 }));
//
// The parser, which may be async, gets seeded mutations of the samples, and worst cases: long repeats of each token and
// of slices of the samples, alone and within a sample, and tokens nested in one another. It may refuse an input by
// throwing, but not with an error that only a bug throws (see `isRefusal`). A failure names the input and the seed.
// It must do its work on the calling thread, whose CPU time is what is counted, so a loaded machine changes nothing.
//
// Call it from a file named test/unit/**/fuzz.test.ts or *.fuzz.test.ts. `npm run test:unit` runs it briefly with a fixed
// seed; `npm run test:heavy` runs it far longer, with larger inputs and a new seed. FUZZ_SEED repeats a run.

import { GCProfiler, getHeapStatistics } from "node:v8";
import * as fc from "fast-check";
import { collectGarbage } from "#core/lib/memory";

type Piece = string | Uint8Array | number[];

export interface FuzzOptions {
  /** Valid inputs. */
  samples: Piece[];
  /** What has a meaning in the format: brackets, quotes, escapes, whole items. */
  tokens?: Piece[];
  /** More worst cases, each of about the size that it is given. */
  worstCases?: ((size: number) => Piece)[];
  /** The most that the caller ever hands to the parser, if it has such a limit. */
  maxSize?: number;
  /** Whether an error is a proper refusal. By default all are, except the engine's own, such as a stack overflow. */
  isRefusal?(error: unknown): boolean;
  /** For a parser whose stated limits let a small input cost more. */
  budget?: Partial<typeof BUDGET>;
}

/** So generous that only what grows faster than its input, or multiplies it, exceeds it. */
const BUDGET = { baseMs: 100, microsecondsPerByte: 5, baseBytes: 24 << 20, bytesPerByte: 150 };

const HEAVY = Boolean(process.env.HEAVY);
const SEED = Number(process.env.FUZZ_SEED ?? (HEAVY ? Date.now() % 2 ** 31 : 1));
const EFFORT = HEAVY
  ? { mutations: 20_000, repeats: 300, sizes: [1 << 14, 1 << 17, 1 << 20] }
  : { mutations: 200, repeats: 6, sizes: [1 << 17] };
/** The compiler and the collector can spoil one measurement, but not several in a row. */
const ATTEMPTS = 3;
const HOPELESS_FACTOR = 20;

const isEngineError = (error: unknown) =>
  (error instanceof TypeError || error instanceof RangeError || error instanceof ReferenceError) &&
  /^Cannot |is not |call stack|^Invalid (string|array|typed array) |out of range|outside/.test(error.message);

const bytesOf = (piece: Piece) => Buffer.from(piece);
const repeat = (piece: Buffer, size: number) =>
  piece.length ? Buffer.alloc(Math.max(1, Math.floor(size / piece.length)) * piece.length, piece) : piece;
const splice = (into: Buffer, at: number, removed: number, ...added: Buffer[]) => {
  const start = at % (into.length + 1);
  return Buffer.concat([into.subarray(0, start), ...added, into.subarray(start + removed)]);
};

async function* inputsFor({ worstCases = [], maxSize = Infinity, ...given }: FuzzOptions): AsyncGenerator<Buffer> {
  const samples = given.samples.map(bytesOf);
  const tokens = (given.tokens ?? []).map(bytesOf);
  const sample = fc.constantFrom(...samples);
  const slice = fc
    .tuple(sample, fc.nat(), fc.integer({ min: 1, max: 24 }))
    .map(([whole, at, length]) => whole.subarray(at % (whole.length || 1)).subarray(0, length));
  const token = tokens.length ? fc.constantFrom(...tokens) : slice;
  const edge = fc.constantFrom(0, 0x7f, 0x80, 0xff).chain((byte) => fc.nat(7).map((n) => Buffer.alloc(n + 1, byte)));
  const piece = fc.oneof(token, slice, edge, fc.uint8Array({ maxLength: 4 }).map(bytesOf));
  // Without a count of bytes to remove, an edit overwrites, which keeps the offsets of a binary format.
  const edit = fc.tuple(fc.nat(), fc.option(fc.nat(8), { freq: 2 }), piece);
  const mutated = fc
    .tuple(sample, fc.array(edit, { minLength: 1, maxLength: 6 }))
    .map(([whole, edits]) =>
      edits.reduce((input, [at, removed, added]) => splice(input, at, removed ?? added.length, added), whole),
    );
  const draw = <T>(from: fc.Arbitrary<T>, numRuns: number) => fc.sample(from, { seed: SEED, numRuns, unbiased: true });

  yield* samples;
  yield* await draw(mutated, EFFORT.mutations);
  for (const size of new Set(EFFORT.sizes.map((size) => Math.min(size, maxSize)))) {
    for (const make of worstCases) yield bytesOf(make(size));
    for (const each of [...tokens, ...samples]) yield repeat(each, size);
    const places = await draw(
      fc.tuple(sample, fc.nat(), fc.oneof(token, slice), token),
      tokens.length + EFFORT.repeats,
    );
    for (const [index, [whole, at, drawn, closer]] of places.entries()) {
      const opener = tokens[index] ?? drawn;
      const room = Math.max(0, size - whole.length);
      yield splice(whole, at, 0, repeat(opener, room));
      if (index >= tokens.length) yield splice(whole, at, 0, repeat(opener, room / 2), repeat(closer, room / 2));
    }
  }
}

/** CPU time, and the most that the heap and the buffers grew by: as seen after each collection, and at the end. */
async function costOf(run: () => unknown) {
  const { used_heap_size, external_memory } = getHeapStatistics();
  const profiler = new GCProfiler();
  profiler.start();
  const started = process.threadCpuUsage();
  let error: unknown;
  try {
    await run();
  } catch (thrown) {
    error = thrown;
  }
  const { user, system } = process.threadCpuUsage(started);
  const end = getHeapStatistics();
  const collections = profiler.stop().statistics.map(({ afterGC }) => afterGC.heapStatistics);
  // Young garbage costs nothing, so the heap counts only just after a collection.
  let [lowest, heap] = [used_heap_size, 0];
  for (const { usedHeapSize } of collections) {
    lowest = Math.min(lowest, usedHeapSize);
    heap = Math.max(heap, usedHeapSize - lowest);
  }
  const buffers = Math.max(end.external_memory, ...collections.map(({ externalMemory }) => externalMemory));
  return { ms: (user + system) / 1000, bytes: heap + Math.max(0, buffers - external_memory), error };
}

function describe(input: Buffer): string {
  const show = (part: Buffer) => JSON.stringify(part.toString("latin1"));
  const shown = input.length > 600 ? `${show(input.subarray(0, 450))} … ${show(input.subarray(-150))}` : show(input);
  return `${input.length} bytes (FUZZ_SEED=${SEED}): ${shown}`;
}

export async function fuzzBytes(parse: (input: Buffer) => unknown, options: FuzzOptions): Promise<void> {
  const { isRefusal = (error) => !isEngineError(error), maxSize } = options;
  const budget = { ...BUDGET, ...options.budget };
  for await (const whole of inputsFor(options)) {
    const input = whole.subarray(0, maxSize);
    const allowedMs = budget.baseMs + (input.length * budget.microsecondsPerByte) / 1000;
    const allowedBytes = budget.baseBytes + input.length * budget.bytesPerByte;
    for (let attempt = 1; ; attempt++) {
      const { ms, bytes, error } = await costOf(() => parse(input));
      if (error !== undefined && !isRefusal(error)) throw new Error(`${error} on ${describe(input)}`, { cause: error });
      if (ms <= allowedMs && bytes <= allowedBytes) break;
      if (attempt < ATTEMPTS && ms < HOPELESS_FACTOR * allowedMs) {
        // What this attempt left would hide the growth of the next.
        collectGarbage({ type: "major", execution: "sync", flavor: "last-resort" });
        continue;
      }
      const excess =
        bytes > allowedBytes
          ? `memory: ${bytes >>> 20} MiB where ${allowedBytes >>> 20} are allowed`
          : `time: ${Math.round(ms)} ms where ${Math.round(allowedMs)} are allowed`;
      throw new Error(`too much ${excess}, on ${describe(input)}`);
    }
  }
}

export const fuzzText = (parse: (input: string) => unknown, options: FuzzOptions): Promise<void> =>
  fuzzBytes((input) => parse(input.toString()), options);
