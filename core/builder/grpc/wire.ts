import type { Writable } from "node:stream";
import {
  create,
  type DescMessage,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { EngineError, tooLarge, unsupported } from "#core/lib/errors";
import { drained } from "#core/lib/streams";

const HEADER_BYTES = 5;
const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;

export const CODE = {
  ok: 0,
  cancelled: 1,
  unknown: 2,
  notFound: 5,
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
  chunks: AsyncIterable<Buffer>,
  schema: Schema,
): AsyncGenerator<MessageShape<Schema>> {
  let pending: Buffer[] = [];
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
      if (need > MAX_MESSAGE_BYTES) throw tooLarge(`a gRPC message is larger than ${MAX_MESSAGE_BYTES} bytes`);
      if (bytes.length < need) break;
      yield fromBinary(schema, bytes.subarray(HEADER_BYTES, need), { readUnknownFields: false });
      bytes = bytes.subarray(need);
    }
    pending = bytes.length > 0 ? [bytes] : [];
    have = bytes.length;
  }
}
