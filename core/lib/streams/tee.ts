import { PassThrough } from "node:stream";
import type { Chunks } from "#core/lib/compression";
import { drained } from "./drained.ts";

const LEAD_BYTES = 256 * 1024;

/**
 * Passes a stream on while `inspect` reads it too. The stream goes on to its end if `inspect` stops early or fails, and
 * `inspected` settles as `inspect` did.
 */
export function tee(
  source: Chunks,
  inspect: (copy: Chunks) => Promise<void>,
): { chunks: Chunks; inspected: Promise<void> } {
  const copy = new PassThrough({ highWaterMark: LEAD_BYTES });
  const inspected = inspect(copy).finally(() => copy.destroy());
  // The caller awaits it after the stream, and it may fail before then.
  inspected.catch(() => {});
  async function* chunks() {
    try {
      for await (const chunk of source) {
        if (!copy.destroyed && !copy.write(chunk)) await drained(copy);
        yield chunk;
      }
    } finally {
      copy.end();
    }
  }
  return { chunks: chunks(), inspected };
}
