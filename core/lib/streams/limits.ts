/** A chunk of one byte takes hundreds in memory. */
const MAX_SEPARATE_CHUNKS = 256;

/** Passes chunks on, and throws what `tooLarge` makes as soon as they add up to more than `maxBytes`. */
export async function* limitBytes<Chunk extends Uint8Array>(
  chunks: AsyncIterable<Chunk>,
  maxBytes: number,
  tooLarge: () => Error,
): AsyncGenerator<Chunk> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge();
    yield chunk;
  }
}

/** Reads a stream into memory, under the limit of `limitBytes`. */
export async function readAtMost(
  chunks: AsyncIterable<Uint8Array>,
  maxBytes: number,
  tooLarge: () => Error,
): Promise<Buffer> {
  const joined: Buffer[] = [];
  const recent: Uint8Array[] = [];
  for await (const chunk of limitBytes(chunks, maxBytes, tooLarge)) {
    if (recent.push(chunk) === MAX_SEPARATE_CHUNKS) joined.push(Buffer.concat(recent.splice(0)));
  }
  return Buffer.concat([...joined, ...recent]);
}
