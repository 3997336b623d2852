import * as fc from "fast-check";
import { expect, test } from "vitest";
import { nameFromBytes, nameToBytes, TarDecoder, tarEnd, tarHeader, tarPadding } from "#core/lib/archive";
import { isKind } from "#core/lib/errors";

const SEEDED = { seed: 7, numRuns: 300 };

/** The entries of an archive that arrives `step` bytes at a time, each with its content. */
function decode(archive, step = archive.length) {
  const entries = [];
  const reading = (function* () {
    const decoder = new TarDecoder();
    for (let entry = yield* decoder.next(); entry; entry = yield* decoder.next()) {
      const pieces = [];
      yield* decoder.content((piece) => pieces.push(piece));
      entries.push({ ...entry, content: Buffer.concat(pieces) });
    }
  })();
  reading.next();
  for (let at = 0; !reading.next(at < archive.length ? archive.subarray(at, at + step) : undefined).done; ) at += step;
  return entries;
}

const encode = (entries) =>
  Buffer.concat([...entries.flatMap((entry) => [tarHeader(entry), entry.content, tarPadding(entry.size)]), tarEnd()]);

const bytes = (constraints) => fc.uint8Array({ size: "max", ...constraints }).map((array) => Buffer.from(array));
const name = fc.oneof(
  bytes({ min: 1, minLength: 1, maxLength: 300 }).map(nameFromBytes),
  fc.stringMatching(/^[a-zé日 =\n]{1,120}$/u),
);
const id = fc.integer({ min: 0, max: 2 ** 32 - 2 });
const file = fc
  .record(
    {
      path: name,
      type: fc.constant("file"),
      mode: fc.integer({ min: 0, max: 0o7777 }),
      uid: id,
      gid: id,
      modified: fc.bigInt(-(2n ** 34n), 2n ** 34n).map((seconds) => seconds * 10n ** 9n),
      content: bytes({ maxLength: 1100 }),
      xattrs: bytes({ maxLength: 120 }).map((value) => ({ "user.any": value })),
    },
    { requiredKeys: ["path", "type", "mode", "uid", "gid", "modified", "content"] },
  )
  .map((entry) => ({ ...entry, size: entry.content.length }));
const plain = {
  path: "a",
  type: "file",
  mode: 0o644,
  uid: 0,
  gid: 0,
  size: 2,
  modified: 0n,
  content: Buffer.from("hi"),
};

test("any bytes survive as a name", async () => {
  await fc.assert(
    fc.property(bytes({ maxLength: 40 }), (raw) => nameToBytes(nameFromBytes(raw)).equals(raw)),
    SEEDED,
  );
  expect(nameFromBytes(Buffer.concat([Buffer.from("é💀"), Buffer.of(0xff)]))).toBe("é💀\udcff");
});

test("entries come back as they were written, however the bytes arrive", async () => {
  await fc.assert(
    fc.property(fc.array(file, { maxLength: 4 }), fc.integer({ min: 1, max: 2000 }), (entries, step) => {
      expect(decode(encode(entries), step)).toEqual(entries);
    }),
    { ...SEEDED, numRuns: 100 },
  );
});

test("a damaged archive is read or refused, and never fails in another way", async () => {
  await fc.assert(
    fc.property(file, fc.nat(), fc.nat(255), fc.nat(), (entry, place, byte, length) => {
      const archive = encode([entry]);
      archive[place % (archive.length - 1024)] = byte;
      try {
        return decode(archive.subarray(0, 1 + (length % archive.length))).length <= 1;
      } catch (error) {
        return isKind(error, "invalid");
      }
    }),
    SEEDED,
  );
});

test("a size past 8 GiB goes into a pax record", () => {
  expect(tarHeader({ ...plain, size: 2 ** 40 }).toString()).toContain("22 size=1099511627776\n");
});

test("an archive may lack its end mark, but not part of a file", () => {
  expect(decode(encode([plain]).subarray(0, 514))).toEqual([plain]);
  expect(() => decode(encode([plain]).subarray(0, 513))).toThrow("unexpected EOF");
  expect(() => decode(Buffer.alloc(512, "text"))).toThrow("invalid tar header");
});

test("oversized metadata is refused before it is read", () => {
  const header = tarHeader({ ...plain, xattrs: { "user.big": Buffer.alloc(2 ** 21) } });
  expect(() => decode(header.subarray(0, 512))).toThrow("metadata is larger than 1048576 bytes");
});
