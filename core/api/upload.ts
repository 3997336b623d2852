import type { Readable } from "node:stream";

/** A request's body. Giving up on it discards the rest, since destroying it would lose the reply that says why. */
export async function* chunksOf(upload: Readable): AsyncGenerator<Uint8Array> {
  try {
    yield* upload.iterator({ destroyOnReturn: false });
  } finally {
    upload.resume();
  }
}
