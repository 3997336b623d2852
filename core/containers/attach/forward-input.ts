import type { Readable } from "node:stream";
import { DetachKeyScanner } from "./detach-keys.ts";

/**
 * Copies what a client types until its input ends, it hangs up, or it presses `detachKeys`. The connection is left open
 * for output.
 */
export async function forwardInput(
  client: Readable,
  write: (bytes: Buffer) => Promise<void>,
  detachKeys: Buffer | undefined,
): Promise<"ended" | "detached"> {
  const watch = detachKeys && new DetachKeyScanner(detachKeys);
  try {
    for await (const chunk of client.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      const { bytes, detached } = watch?.take(chunk) ?? { bytes: chunk, detached: false };
      await write(bytes);
      if (detached) return "detached";
    }
  } catch {
    // A connection that broke has ended, too.
  }
  if (watch) await write(watch.rest());
  return "ended";
}
