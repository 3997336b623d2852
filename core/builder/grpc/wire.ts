import type { Writable } from "node:stream";
import {
  create,
  type DescMessage,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { EngineError, invalid, tooLarge, unsupported } from "#core/lib/errors";
import { Allowance, pauses } from "#core/lib/limits";
import { countStreamedBytes } from "#core/lib/memory";
import { drained } from "#core/lib/streams";

const HEADER_BYTES = 5;
export const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
/** Two bytes can stand for a whole object. */
const MAX_FIELDS = 20_000;
/** Bounds the work between two pauses. */
const BATCH_BYTES = 32 * 1024;

type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

export const messageTooLarge = () => tooLarge(`a gRPC message is larger than ${MAX_MESSAGE_BYTES} bytes`);

export const CODE = {
  ok: 0,
  cancelled: 1,
  unknown: 2,
  notFound: 5,
  alreadyExists: 6,
  unimplemented: 12,
} as const;

/** A call that ended with a status other than OK. */
export class GrpcError extends EngineError {
  readonly code: number;
  readonly details: { typeUrl: string; value: Uint8Array }[];

  constructor(code: number, message: string, details: GrpcError["details"] = []) {
    super(code === CODE.notFound ? "notFound" : code === CODE.unimplemented ? "unsupported" : "system", message);
    this.code = code;
    this.details = details;
  }
}

export const pathOf = (method: { name: string; parent: { typeName: string } }) =>
  `/${method.parent.typeName}/${method.name}`;

/** Resolves when the stream can take more, or has closed. */
export async function writeMessage<Schema extends DescMessage>(
  stream: Writable,
  schema: Schema,
  message: MessageInitShape<Schema>,
): Promise<void> {
  if (!stream.writable) return;
  const body = toBinary(schema, create(schema, message));
  const frame = Buffer.allocUnsafe(HEADER_BYTES + body.length);
  frame.writeUInt32BE(body.length, frame.writeUInt8(0));
  frame.set(body, HEADER_BYTES);
  if (!stream.write(frame)) await drained(stream);
}

export async function* readMessages<Schema extends DescMessage>(
  chunks: Chunks,
  schema: Schema,
): AsyncGenerator<MessageShape<Schema>> {
  for await (const batch of readBatches(chunks, (bytes) => decodeMessage(schema, bytes))) yield* batch;
}

/** The messages that have arrived together. A promise for each would cost more than decoding a small one. */
export async function* readBatches<Message>(
  chunks: Chunks,
  decode: (bytes: Buffer) => Message,
): AsyncGenerator<Message[]> {
  const pause = pauses();
  let pending: Buffer[] = [];
  let [have, need] = [0, HEADER_BYTES];
  for await (const chunk of chunks) {
    countStreamedBytes(chunk.length);
    pending.push(chunk);
    have += chunk.length;
    if (have < need) continue;
    const bytes = pending.length === 1 ? chunk : Buffer.concat(pending);
    const batch: Message[] = [];
    let [at, batchStart] = [0, 0];
    for (need = frameLengthAt(bytes, at); need <= bytes.length - at; need = frameLengthAt(bytes, at)) {
      if (at - batchStart > BATCH_BYTES) {
        yield batch.splice(0);
        batchStart = at;
        await pause();
      }
      batch.push(decode(bytes.subarray(at + HEADER_BYTES, at + need)));
      at += need;
    }
    if (batch.length > 0) yield batch;
    await pause();
    pending = at < bytes.length ? [bytes.subarray(at)] : [];
    have = bytes.length - at;
  }
}

/** With its header, or of the header alone while that is not whole. */
function frameLengthAt(bytes: Buffer, at: number): number {
  if (bytes.length - at < HEADER_BYTES) return HEADER_BYTES;
  if (bytes[at] !== 0) throw unsupported("compressed gRPC messages are not supported");
  const length = HEADER_BYTES + bytes.readUInt32BE(at + 1);
  if (length > MAX_MESSAGE_BYTES) throw messageTooLarge();
  return length;
}

export function decodeMessage<Schema extends DescMessage>(schema: Schema, bytes: Uint8Array): MessageShape<Schema> {
  if (bytes.length > MAX_FIELDS) {
    countFields(
      schema,
      bytes,
      new Allowance(MAX_FIELDS, () => tooLarge(`a gRPC message has more than ${MAX_FIELDS} fields`)),
    );
  }
  return fromBinary(schema, bytes, { readUnknownFields: false });
}

/** What `countFields` needs to know of a message. */
interface Layout {
  fields: readonly { number: number; fieldKind: string; message?: Layout }[];
}

function countFields({ fields }: Layout, bytes: Uint8Array, allowance: Allowance): void {
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) {
    allowance.spend(1);
    const [number, type] = reader.tag();
    const field = fields.find((each) => each.number === number);
    if (type === WireType.StartGroup) throw unsupported("groups in gRPC messages are not supported");
    if (field && type !== WireType.LengthDelimited && (field.message || field.fieldKind === "map")) {
      throw invalid(`field ${number} of a gRPC message is malformed`);
    }
    if (type !== WireType.LengthDelimited || !field?.message) reader.skip(type);
    else if (field.fieldKind !== "map") countFields(field.message, reader.bytes(), allowance);
    // A map's entry is a message of its key and its value.
    else
      countFields({ fields: [{ number: 2, fieldKind: "message", message: field.message }] }, reader.bytes(), allowance);
  }
}
