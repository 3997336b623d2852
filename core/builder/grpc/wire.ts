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
import { drained } from "#core/lib/streams";

const HEADER_BYTES = 5;
export const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
/** Two bytes can stand for a whole object. */
const MAX_FIELDS = 20_000;
const MESSAGES_BETWEEN_PAUSES = 32;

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
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  schema: Schema,
  decode = (bytes: Uint8Array) => decodeMessage(schema, bytes),
): AsyncGenerator<MessageShape<Schema>> {
  let pending: Buffer[] = [];
  const pause = pauses();
  let count = 0;
  let have = 0;
  let need = HEADER_BYTES;
  for await (const chunk of chunks) {
    pending.push(chunk);
    have += chunk.length;
    if (have < need) continue;
    let bytes = pending.length === 1 ? chunk : Buffer.concat(pending);
    for (need = HEADER_BYTES; bytes.length >= HEADER_BYTES; need = HEADER_BYTES) {
      if (bytes[0] !== 0) throw unsupported("compressed gRPC messages are not supported");
      need += bytes.readUInt32BE(1);
      if (need > MAX_MESSAGE_BYTES) throw messageTooLarge();
      if (bytes.length < need) break;
      yield decode(bytes.subarray(HEADER_BYTES, need));
      if (++count % MESSAGES_BETWEEN_PAUSES === 0 || need > MAX_FIELDS / MESSAGES_BETWEEN_PAUSES) await pause();
      bytes = bytes.subarray(need);
    }
    pending = bytes.length > 0 ? [bytes] : [];
    have = bytes.length;
  }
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
