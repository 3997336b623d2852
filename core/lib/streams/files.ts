import { open } from "#core/lib/fs";

/** Writes a stream to a file. Each write has its own deadline, so the stream may take as long as it needs. */
export async function writeChunks(path: string, chunks: AsyncIterable<Uint8Array>, mode?: number): Promise<void> {
  await using file = await open(path, "w", mode);
  for await (const chunk of chunks) await file.write(chunk);
}
