const BYTES_BETWEEN_COLLECTIONS = 4 * 1024 * 1024;
/** The garbage that may pile up before a full collection. V8 would allow a small heap only 8 MB. */
const HEADROOM_BYTES = 24 * 1024 * 1024;
const QUIET_MS = 2000;

type Collection = { type: "minor" } | { type: "major"; execution: "sync"; flavor: "last-resort" };

let collect: ((collection: Collection) => void) | undefined;
let streaming: NodeJS.Timeout | undefined;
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
  streaming = streaming?.refresh() ?? widenHeadroom();
  collectGarbage({ type: "minor" });
}

export function collectGarbage(collection: Collection): void {
  collect ??= borrowCollector();
  collect(collection);
}

function widenHeadroom(): NodeJS.Timeout {
  const { getHeapStatistics, setFlagsFromString } = process.getBuiltinModule("node:v8");
  setFlagsFromString(
    `--heap-growing-percent=${Math.ceil((100 * HEADROOM_BYTES) / getHeapStatistics().used_heap_size)}`,
  );
  const restore = () => {
    setFlagsFromString("--heap-growing-percent=0");
    streaming = undefined;
  };
  return setTimeout(restore, QUIET_MS).unref();
}

/** The flag gives `gc` to the contexts that are made while it is set. */
function borrowCollector(): NonNullable<typeof collect> {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  setFlagsFromString("--expose-gc");
  const gc = process.getBuiltinModule("node:vm").runInNewContext("gc");
  setFlagsFromString("--no-expose-gc");
  return gc;
}
