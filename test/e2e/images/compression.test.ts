import { execFileSync } from "node:child_process";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { decompressed, gzipped } from "#core/lib/compression";

const plain = Buffer.from(Array.from({ length: 60_000 }, (_, line) => line).join("\n"));
const read = (...chunks) => buffer(decompressed(Readable.from(chunks)));

test("plain bytes pass, however few", async () => {
  for (const text of ["", "BZh9", "a longer text than any signature"])
    expect(`${await read(Buffer.from(text))}`).toBe(text);
});

test("what is compressed here reads back", async () => {
  expect((await read(await buffer(gzipped(Readable.from([plain]))))).equals(plain)).toBe(true);
});

describe.each(["gzip", "bzip2", "xz", "zstd"])("%s", (program) => {
  const packed = execFileSync(program, ["-1", "-c"], { input: plain });

  test("is read when its signature is split, and when two streams are joined", async () => {
    expect((await read(packed.subarray(0, 1), packed.subarray(1), packed)).equals(Buffer.concat([plain, plain]))).toBe(
      true,
    );
  });

  test("is refused when cut", () => expect(read(packed.subarray(0, -3))).rejects.toMatchObject({ kind: "invalid" }));

  test("passes on a failure of its source", async () => {
    async function* failing() {
      yield packed.subarray(0, 100);
      throw new Error("the source broke");
    }
    await expect(buffer(decompressed(failing()))).rejects.toThrow(/^the source broke$/);
  });
});
