import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const BYTES_BETWEEN_COLLECTIONS = 4 * 1024 * 1024;

let collect: ((options: { type: "minor" }) => void) | undefined;
let streamed = 0;

/**
 * Counts bytes that have passed through in short-lived buffers, and frees those buffers now and then.
 *
 * V8 times its cheap young collections by the growth of its own heap, which a stream of buffers hardly touches. Left
 * alone it lets tens of megabytes pile up, and then marks the whole heap, which costs more than the transfer itself.
 */
export function noteStreamed(bytes: number): void {
  streamed += bytes;
  if (streamed < BYTES_BETWEEN_COLLECTIONS) return;
  streamed = 0;
  if (!collect) {
    // The flag gives `gc` to contexts that are made from now on.
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc");
  }
  collect?.({ type: "minor" });
}
