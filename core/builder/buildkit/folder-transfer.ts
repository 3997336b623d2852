import { createHash, type Hash } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { type FileEntry, type Tree, tarEnd, tarHeader, tarPadding } from "#core/lib/archive";
import { systemError, tooLarge } from "#core/lib/errors";
import { Packet_Kind as Kind, type Packet, type PacketSchema } from "#generated/proto/buildkit/files_pb";
import { type BidiCall, lastReplyOf } from "../grpc/client.ts";
import { entryOf, toWire } from "./file-modes.ts";

export type PacketCall = Omit<BidiCall<MessageInitShape<typeof PacketSchema>, Packet>, "replies">;

const MAX_ENTRIES = 2_000_000;
const MAX_LISTING_BYTES = 128 * 1024 * 1024;
/** The client sends several files at once, and all but one wait in memory. These bound what is asked for ahead. */
const MAX_AHEAD_BYTES = 4 * 1024 * 1024;
const MAX_AHEAD_FILES = 256;
const PIECE_BYTES = 64 * 1024;

export interface ReceivedFile {
  /** In the listing. */
  position: number;
  /** With the digest of what the archive holds of it. */
  entry: FileEntry;
  /** How many bytes the client sent, which differs from the size if the file has changed since it was listed. */
  received: number;
}

interface IncomingFile extends ReceivedFile {
  pieces: Uint8Array[];
  complete: boolean;
}

/** The entries of the client's folder, for `entryOf`. A string takes a fraction of the memory of an object. */
export async function receiveListing(call: PacketCall): Promise<string[]> {
  const listing: string[] = [];
  for (let bytes = 0; ; ) {
    // After the listing's end the client sends nothing until it is asked.
    for (const { kind, entry } of await nextPackets(call)) {
      if (kind !== Kind.ENTRY) throw systemError("the client sent content that nobody had asked for");
      if (!entry) return listing;
      bytes += entry.length;
      if (bytes > MAX_LISTING_BYTES)
        throw tooLarge(`the list of the context's files is larger than ${MAX_LISTING_BYTES} bytes`);
      if (listing.length === MAX_ENTRIES) throw tooLarge(`the context has more than ${MAX_ENTRIES} files`);
      listing.push(asBuffer(entry).toString("base64"));
    }
  }
}

const asBuffer = (bytes: Uint8Array) =>
  Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** Some files of a listing, as a tar archive. Each has its listed size there, whatever has become of it. */
export async function* receiveFiles(
  call: PacketCall,
  listing: readonly string[],
  positions: readonly number[],
  onReceived: (file: ReceivedFile) => void,
): AsyncGenerator<Uint8Array> {
  const ahead = new Map<number, IncomingFile>();
  let [requested, aheadBytes] = [0, 0];
  let waiting: FileEntry | undefined;

  const requestAhead = () => {
    // Requests that are written together travel together.
    if (ahead.size > MAX_AHEAD_FILES / 2) return;
    for (let position = positions[requested]; position !== undefined; position = positions[++requested]) {
      const entry = waiting ?? entryOf(listing[position] ?? "");
      const isFull = ahead.size === MAX_AHEAD_FILES || (ahead.size > 0 && aheadBytes + entry.size > MAX_AHEAD_BYTES);
      waiting = isFull ? entry : undefined;
      if (isFull) return;
      // Waiting for this to be sent could deadlock with a client that waits for us to read.
      if (entry.size > 0) void call.send({ kind: Kind.REQUEST, index: position });
      aheadBytes += entry.size;
      ahead.set(position, { position, entry, pieces: [], received: 0, complete: entry.size === 0 });
    }
  };
  const receivePackets = async () => {
    for (const { kind, index, data } of await nextPackets(call)) {
      const file = kind === Kind.DATA && ahead.get(index);
      if (!file || file.complete) continue;
      const room = file.entry.size - file.received;
      if (room > 0 && data.length > 0) file.pieces.push(room < data.length ? data.subarray(0, room) : data);
      file.received += data.length;
      file.complete = data.length === 0;
    }
  };

  // Small pieces are handed on together, since each would pass through several promises.
  const ready: Uint8Array[] = [];
  let readyBytes = 0;
  const add = (bytes: Uint8Array, hash?: Hash) => {
    hash?.update(bytes);
    ready.push(bytes);
    readyBytes += bytes.length;
  };
  const take = () => {
    readyBytes = 0;
    return Buffer.concat(ready.splice(0));
  };

  for (const position of positions) {
    requestAhead();
    const file = ahead.get(position);
    if (!file) break;
    const { entry } = file;
    const hash = createHash("sha256");
    if (entry.type !== "socket") add(tarHeader(entry));
    for (;;) {
      for (const piece of file.pieces.splice(0)) add(piece, hash);
      if (readyBytes >= PIECE_BYTES) yield take();
      if (file.complete) break;
      await receivePackets();
    }
    for (let missing = entry.size - file.received; missing > 0; missing -= PIECE_BYTES) {
      add(Buffer.alloc(Math.min(missing, PIECE_BYTES)), hash);
      yield take();
    }
    add(tarPadding(entry.size));
    if (entry.type === "file") entry.digest = hash.digest("hex");
    onReceived(file);
    ahead.delete(position);
    aheadBytes -= entry.size;
  }
  add(tarEnd());
  yield take();
}

export async function endTransfer(call: PacketCall): Promise<void> {
  await call.send({ kind: Kind.FINISHED });
  while (!(await nextPackets(call)).some(({ kind }) => kind === Kind.FINISHED));
}

/** Sends a whole tree to the client. */
export async function sendFolder(
  call: PacketCall,
  tree: Tree,
  onSent: (bytes: number) => void,
  modified?: bigint,
): Promise<void> {
  const paths: string[] = [];
  const list = async () => {
    for await (const entry of tree.walk("/")) {
      if (entry.path === "" || entry.type === "socket") continue;
      paths.push(entry.path);
      await call.send({ kind: Kind.ENTRY, entry: toWire({ ...entry, modified: modified ?? entry.modified }) });
    }
    await call.send({ kind: Kind.ENTRY });
  };
  const answer = async () => {
    let sent = 0;
    for await (const { kind, index } of packetsOf(call)) {
      if (kind === Kind.FINISHED) return;
      if (kind !== Kind.REQUEST) continue;
      await using file = await tree.openFile(paths[index] ?? "");
      for await (const data of file.chunks(PIECE_BYTES)) {
        await call.send({ kind: Kind.DATA, index, data });
        sent += data.length;
        onSent(sent);
      }
      await call.send({ kind: Kind.DATA, index });
    }
  };
  await Promise.all([list(), answer()]);
  await call.send({ kind: Kind.FINISHED });
  call.end();
  await lastReplyOf({ replies: call.batches });
}

async function* packetsOf(call: PacketCall): AsyncGenerator<Packet> {
  for (;;) yield* await nextPackets(call);
}

async function nextPackets({ batches }: PacketCall): Promise<Packet[]> {
  const { done, value } = await batches.next();
  if (done) throw systemError("the client ended a transfer early");
  const failure = value.find(({ kind }) => kind === Kind.FAILED);
  if (failure) throw systemError(`error from the client: ${Buffer.from(failure.data)}`);
  return value;
}
