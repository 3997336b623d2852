import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGunzip, createGzip, createZstdDecompress } from "node:zlib";
import { hasCode, invalid, messageOf, systemError } from "#core/lib/errors";
import { countStreamedBytes } from "#core/lib/memory";
import { type Chunks, type Compression, sniff } from "./sniff.ts";

/** Each chunk is a trip to the thread pool. */
const OPTIONS = { chunkSize: 256 * 1024 };
/** The highest preset needs 65 MiB, and a stream can ask for 4 GiB. */
const XZ_MEMORY_LIMIT = "--memlimit-decompress=512MiB";

/** The plain bytes of a stream that may be compressed. Damaged or cut data is `invalid`. The work is off this thread. */
export async function* decompressed(source: Chunks): AsyncGenerator<Uint8Array> {
  const { compression, chunks } = await sniff(source);
  if (!compression) return yield* chunks;
  if (compression === "bzip2" || compression === "xz") return yield* throughProgram(compression, chunks);
  const codec = compression === "gzip" ? createGunzip(OPTIONS) : createZstdDecompress(OPTIONS);
  yield* through(chunks, codec, codec, (error) => damaged(compression, messageOf(error)));
}

export function gzipped(source: Chunks): AsyncGenerator<Uint8Array> {
  const codec = createGzip(OPTIONS);
  return through(source, codec, codec, (error) => error);
}

const damaged = (compression: Compression, reason: string) =>
  invalid(`invalid ${compression} data: ${reason.replace(/unexpected end of (file|input)/i, "unexpected EOF")}`);

/** A failure of the source is passed on as it is, and one of the codec through `explain`. */
async function* through(source: Chunks, input: Writable, output: Readable, explain: (error: unknown) => unknown) {
  let broken: { error: unknown } | undefined;
  async function* watched() {
    try {
      yield* source;
    } catch (error) {
      broken = { error };
      throw error;
    }
  }
  // A failure of either side shows below, in `broken` or in the output.
  pipeline(watched, input).catch(() => {});
  try {
    for await (const chunk of output as Chunks) {
      countStreamedBytes(chunk.length);
      yield chunk;
    }
  } catch (error) {
    throw broken ? broken.error : explain(error);
  } finally {
    input.destroy();
  }
  if (broken) throw broken.error;
}

/** Node has no codec for these two. */
async function* throughProgram(program: "bzip2" | "xz", source: Chunks): AsyncGenerator<Uint8Array> {
  const child = spawn(program, ["--decompress", "--stdout", ...(program === "xz" ? [XZ_MEMORY_LIMIT] : [])], {
    stdio: "pipe",
  });
  try {
    await once(child, "spawn");
  } catch (error) {
    // Beginning to read is what lets the source clean up.
    for await (const _ of source) break;
    throw hasCode(error, "ENOENT") ? systemError(`cannot read ${program} data: ${program} is not installed`) : error;
  }
  let complaint = "";
  child.stderr.on("data", (text: Buffer) => {
    complaint = `${complaint}${text}`.slice(0, 500);
  });
  const closed = new Promise<number | null>((resolve) => child.once("close", resolve));
  try {
    yield* through(source, child.stdin, child.stdout, (error) => error);
    if ((await closed) !== 0) throw damaged(program, complaint.trim().split("\n")[0] ?? "");
  } finally {
    child.kill("SIGKILL");
  }
}
