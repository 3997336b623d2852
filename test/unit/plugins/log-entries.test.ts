import * as fc from "fast-check";
import { expect, test } from "vitest";
import { findEntries } from "../../../core/logs/batch.ts";
import { decodeEntries, entryEncoder } from "../../../core/plugins/drivers/log-entries.ts";

const decodeAll = async (chunks) => (await Array.fromAsync(decodeEntries(chunks))).flat();
const encode = (bytes) => entryEncoder()({ stream: "stderr", bytes, ends: findEntries(bytes, true), time: 7n });

test("output comes back as it was, however the stream is cut", async () => {
  const line = fc.oneof(fc.string({ unit: "binary" }), fc.constant("é".repeat(20_000)));
  const property = fc.asyncProperty(fc.array(line), fc.integer({ min: 3, max: 50_000 }), async (lines, step) => {
    const output = Buffer.from(lines.join("\n"));
    const wire = encode(output);
    const chunks = Array.from({ length: Math.ceil(wire.length / step) }, (_, n) =>
      wire.subarray(n * step, (n + 1) * step),
    );
    const entries = await decodeAll(chunks);
    expect(Buffer.concat(entries.map(({ text }) => text)).equals(output)).toBe(true);
    expect(entries.map(({ stream, time }) => [stream, time])).toEqual(
      entries.map((_, n) => ["stderr", 7n + BigInt(n)]),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 30 });
});

test("a stream that is cut short, or claims a huge entry, is refused", async () => {
  await expect(decodeAll([encode(Buffer.from("line\n")).subarray(0, -1)])).rejects.toThrow("ended within an entry");
  await expect(decodeAll([Buffer.from("not protobuf")])).rejects.toThrow("over the limit");
});
