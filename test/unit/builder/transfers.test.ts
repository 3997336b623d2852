import { PassThrough, Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { extract } from "tar-stream";
import { expect, test } from "vitest";
import { EntrySchema, Packet_Kind as Kind, PacketSchema } from "#generated/proto/buildkit/files_pb";
import { toWire } from "../../../core/builder/buildkit/file-modes.ts";
import { receiveFiles, receiveListing } from "../../../core/builder/buildkit/folder-transfer.ts";
import { decodeEntry, decodePacket } from "../../../core/builder/buildkit/packets.ts";
import { readMessages, writeMessage } from "../../../core/builder/grpc/wire.ts";
import { tarEntry } from "../../support/stand-in-images.ts";

/** A client that lists `sizes` and holds `contents`. `pick` chooses which of the requested files goes on. */
function clientWith(contents, pick, sizes = contents.map(({ length }) => length)) {
  const sending = [];
  let finished = false;
  async function* replies() {
    for (const [index, size] of sizes.entries()) yield { entry: toWire(tarEntry(`f${index}`, { size })) };
    yield {};
    while (!finished) {
      const [file] = sending.splice(pick() % sending.length, 1);
      const data = contents[file.index].subarray(file.at, file.at + 3);
      if (data.length > 0) sending.push({ ...file, at: file.at + 3 });
      yield { kind: Kind.DATA, index: file.index, data };
    }
    yield { kind: Kind.FINISHED };
  }
  return {
    async send({ kind, index }) {
      if (kind === Kind.REQUEST) sending.push({ index, at: 0 });
      else finished = true;
    },
    batches: (async function* () {
      for await (const packet of replies()) yield [create(PacketSchema, packet)];
    })(),
  };
}

async function receive(client, onReceived = () => {}) {
  const listing = await receiveListing(client);
  const reader = extract();
  reader.end(await buffer(Readable.from(receiveFiles(client, listing, [...listing.keys()], onReceived))));
  const contents = [];
  for await (const entry of reader) contents.push(await buffer(entry));
  return contents;
}

test("files arrive whole however the client interleaves them", async () => {
  const files = fc.array(
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    { maxLength: 200, size: "max" },
  );
  const property = fc.asyncProperty(files, fc.array(fc.nat(), { minLength: 1 }), async (contents, picks) => {
    let turn = 0;
    expect(await receive(clientWith(contents, () => picks[turn++ % picks.length]))).toEqual(contents);
  });
  await fc.assert(property, { seed: 1, numRuns: 20 });
});

test("a file that has grown or shrunk keeps its listed size in the archive, and is reported", async () => {
  const sizes = [];
  const client = clientWith([Buffer.from("longer"), Buffer.from("s")], () => 0, [4, 4]);
  const contents = await receive(client, ({ received }) => sizes.push(received));
  expect([contents.map(String), sizes]).toEqual([
    ["long", "s\0\0\0"],
    [6, 1],
  ]);
});

test("messages are read wherever the stream is cut", async () => {
  const property = fc.asyncProperty(
    fc.array(fc.uint8Array()),
    fc.integer({ min: 1, max: 40 }),
    async (bodies, step) => {
      const stream = new PassThrough();
      for (const data of bodies) await writeMessage(stream, PacketSchema, { data });
      const bytes = await buffer(stream.end());
      const chunks = Array.from({ length: Math.ceil(bytes.length / step) }, (_, n) =>
        bytes.subarray(n * step, (n + 1) * step),
      );
      const read = await Array.fromAsync(readMessages(chunks, PacketSchema));
      expect(read.map(({ data }) => [...data])).toEqual(bodies.map((data) => [...data]));
    },
  );
  await fc.assert(property, { seed: 1 });
});

test("a message past the limit is refused by its header", async () => {
  await expect(readMessages([Buffer.of(0, 0x7f, 0, 0, 0)], PacketSchema).next()).rejects.toThrow("larger than");
});

test("the quick decoders agree with the generic one", () => {
  const bytes = fc.uint8Array();
  const some = (fields) => fc.record(fields, { requiredKeys: [] });
  const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n });
  const packet = some({ kind: fc.nat(4), entry: bytes, index: fc.nat(), data: bytes });
  const entry = some({
    path: bytes,
    mode: fc.nat(2 ** 31 - 1),
    uid: fc.nat(),
    gid: fc.nat(),
    size: int64,
    modifiedNanoseconds: int64,
    link: bytes,
  });
  for (const [schema, decode, messages] of [
    [PacketSchema, decodePacket, packet],
    [EntrySchema, decodeEntry, entry],
  ]) {
    const agree = (fields) => {
      const encoded = toBinary(schema, create(schema, fields));
      expect(decode(encoded)).toEqual(fromBinary(schema, encoded));
    };
    fc.assert(fc.property(messages, agree), { seed: 1 });
  }
});
