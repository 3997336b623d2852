import type { MessageInitShape } from "@bufbuild/protobuf";
import { type FileEntry, type Tree, tarEnd, tarHeader, tarPadding } from "#core/lib/archive";
import { invalid, systemError } from "#core/lib/errors";
import { Packet_Kind as Kind, type Packet, type PacketSchema } from "#generated/proto/buildkit/files_pb";
import { type BidiCall, lastReplyOf } from "../grpc/client.ts";
import { toWire } from "./file-modes.ts";
import { Listing } from "./listing.ts";

type PacketCall = BidiCall<MessageInitShape<typeof PacketSchema>, Packet>;

/** The client sends several files at once, and all but one wait in memory. These bound what is asked for ahead. */
const MAX_AHEAD_BYTES = 4 * 1024 * 1024;
const MAX_AHEAD_FILES = 128;
const PIECE_BYTES = 64 * 1024;

interface IncomingFile {
  entry: FileEntry;
  pieces: Uint8Array[];
  received: number;
  complete: boolean;
}

/** Receives a folder from the client, as a tar archive. */
export async function* receiveFolder(call: PacketCall): AsyncGenerator<Uint8Array> {
  const listed = new Listing();
  const ahead = new Map<number, IncomingFile>();
  let listingEnded = false;
  let [nextToRequest, aheadBytes] = [0, 0];

  const requestAhead = () => {
    for (let entry = listed.first(); entry && ahead.size < MAX_AHEAD_FILES; entry = listed.first()) {
      if (ahead.size > 0 && aheadBytes + entry.size > MAX_AHEAD_BYTES) return;
      // Waiting for this to be sent could deadlock with a client that waits for us to read.
      if (entry.size > 0) void call.send({ kind: Kind.REQUEST, index: nextToRequest });
      aheadBytes += entry.size;
      ahead.set(nextToRequest, { entry, pieces: [], received: 0, complete: entry.size === 0 });
      listed.shift();
      nextToRequest++;
    }
  };
  const receivePacket = async () => {
    const { kind, entry, index, data } = await nextPacket(call);
    if (kind === Kind.ENTRY && !entry) listingEnded = true;
    if (kind === Kind.ENTRY && entry) listed.push(entry);
    const file = kind === Kind.DATA && ahead.get(index);
    if (!file) return;
    // A file that has grown since it was listed is taken as it was then.
    const piece = data.subarray(0, file.entry.size - file.received);
    if (piece.length > 0) file.pieces.push(piece);
    file.received += piece.length;
    file.complete = data.length === 0;
  };

  for (let index = 0; ; index++) {
    for (requestAhead(); !ahead.has(index) && !listingEnded; requestAhead()) await receivePacket();
    const file = ahead.get(index);
    if (!file) break;
    const { entry } = file;
    if (entry.type !== "socket") yield tarHeader(entry);
    for (yield* file.pieces.splice(0); !file.complete; yield* file.pieces.splice(0)) {
      await receivePacket();
      requestAhead();
    }
    if (file.received < entry.size) throw invalid(`the client could not read ${entry.path}, or it changed meanwhile`);
    yield tarPadding(entry.size);
    ahead.delete(index);
    aheadBytes -= entry.size;
  }
  yield tarEnd();
  await call.send({ kind: Kind.FINISHED });
  while ((await nextPacket(call)).kind !== Kind.FINISHED);
}

/** Sends a whole tree to the client. */
export async function sendFolder(call: PacketCall, tree: Tree, onSent: (bytes: number) => void): Promise<void> {
  const paths: string[] = [];
  const list = async () => {
    for await (const entry of tree.walk("/")) {
      if (entry.path === "" || entry.type === "socket") continue;
      paths.push(entry.path);
      await call.send({ kind: Kind.ENTRY, entry: toWire(entry) });
    }
    await call.send({ kind: Kind.ENTRY });
  };
  const answer = async () => {
    let sent = 0;
    for (let packet = await nextPacket(call); packet.kind !== Kind.FINISHED; packet = await nextPacket(call)) {
      const { kind, index } = packet;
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
  await lastReplyOf(call);
}

async function nextPacket({ replies }: PacketCall): Promise<Packet> {
  const { done, value } = await replies.next();
  if (done) throw systemError("the client ended a transfer early");
  if (value.kind === Kind.FAILED) throw systemError(`error from the client: ${Buffer.from(value.data)}`);
  return value;
}
