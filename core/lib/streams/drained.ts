import type { Writable } from "node:stream";

/** After a `write` that returned false: resolves once the stream can take more, or never will. It does not reject. */
export function drained(stream: Writable): Promise<void> {
  if (stream.destroyed) return Promise.resolve();
  return new Promise((resolve) => {
    const done = () => {
      stream.off("drain", done).off("close", done).off("finish", done);
      resolve();
    };
    stream.on("drain", done).on("close", done).on("finish", done);
  });
}
