export type Chunks = AsyncIterable<Uint8Array>;
export type Compression = "gzip" | "zstd" | "bzip2" | "xz";

const HEAD_BYTES = 10;
/** In hexadecimal. A zstd stream may begin with a frame that is to be skipped. */
const SIGNATURES: [Compression, RegExp][] = [
  ["gzip", /^1f8b08/],
  ["zstd", /^(28b52ffd|5.2a4d18)/],
  ["bzip2", /^425a683[1-9](314159265359|177245385090)/],
  ["xz", /^fd377a585a00/],
];

/** Tells a stream's compression from its first bytes. `chunks` gives the whole stream again, and must be read. */
export async function sniff(source: Chunks): Promise<{ compression?: Compression; chunks: Chunks }> {
  const iterator = source[Symbol.asyncIterator]();
  const head: Uint8Array[] = [];
  for (let size = 0; size < HEAD_BYTES; ) {
    const { done, value } = await iterator.next();
    if (done) break;
    head.push(value);
    size += value.length;
  }
  const hex = Buffer.concat(head.map((chunk) => chunk.subarray(0, HEAD_BYTES))).toString("hex");
  async function* replay() {
    try {
      yield* head.splice(0);
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return { compression: SIGNATURES.find(([, signature]) => signature.test(hex))?.[0], chunks: replay() };
}
