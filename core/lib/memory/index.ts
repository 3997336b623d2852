import { widenHeapHeadroom } from "./heap-growth.ts";

export { restrainHeapGrowth, restrainHeapGrowthIfLarge } from "./heap-growth.ts";

const BYTES_BETWEEN_COLLECTIONS = 4 * 1024 * 1024;

type Collection = { type: "minor" } | { type: "major"; execution: "sync"; flavor: "last-resort" };

let collect: ((collection: Collection) => void) | undefined;
let streamed = 0;

/**
 * Counts bytes that have passed through in short-lived buffers, and frees those buffers cheaply.
 *
 * V8 times its young collections by the growth of its own heap, which a stream of buffers hardly touches. Left alone it
 * marks the whole heap dozens of times a second instead, which costs more than the transfer itself.
 */
export function countStreamedBytes(bytes: number): void {
  streamed += bytes;
  if (streamed < BYTES_BETWEEN_COLLECTIONS) return;
  streamed = 0;
  widenHeapHeadroom();
  collectGarbage({ type: "minor" });
}

export function collectGarbage(collection: Collection): void {
  collect ??= borrowCollector();
  collect(collection);
}

/** The flag gives `gc` to the contexts that are made while it is set. */
function borrowCollector(): NonNullable<typeof collect> {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  setFlagsFromString("--expose-gc");
  const gc = process.getBuiltinModule("node:vm").runInNewContext("gc");
  setFlagsFromString("--no-expose-gc");
  return gc;
}
