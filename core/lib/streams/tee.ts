import { PassThrough } from "node:stream";
import type { Chunks } from "#core/lib/compression";

const LEAD_BYTES = 256 * 1024;

/**
 * Passes a stream on while `inspect` reads it too. The stream goes on to its end if `inspect` stops early or fails, and
 * `verdict` settles as `inspect` did.
 */
export function alongside(
  source: Chunks,
  inspect: (copy: Chunks) => Promise<void>,
): { chunks: Chunks; verdict: Promise<void> } {
  const copy = new PassThrough({ highWaterMark: LEAD_BYTES });
  const verdict = inspect(copy).finally(() => copy.destroy());
  verdict.catch(() => {});
  async function* chunks() {
    try {
      for await (const chunk of source) {
        if (!copy.destroyed && !copy.write(chunk)) await roomIn(copy);
        yield chunk;
      }
    } finally {
      copy.end();
    }
  }
  return { chunks: chunks(), verdict };
}

function roomIn(stream: PassThrough): Promise<void> {
  return new Promise((resolve) => {
    const wake = () => {
      stream.off("drain", wake).off("close", wake);
      resolve();
    };
    stream.on("drain", wake).on("close", wake);
  });
}
