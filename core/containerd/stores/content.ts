import { randomUUID } from "node:crypto";
import { create, toBinary } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { settlesWithin } from "#core/lib/concurrency";
import { ignoreKind, isKind, systemError } from "#core/lib/errors";
import { countStreamedBytes } from "#core/lib/memory";
import { Action, Content as Service, type WriteState, WriteStepSchema } from "#generated/proto/containerd/content_pb";
import { type Connection, fromGrpcError } from "../connection.ts";

/** containerd does some bookkeeping for each message, so small chunks are gathered. */
const MESSAGE_BYTES = 512 * 1024;
/** Room in front of a message's data for its other fields. */
const HEAD_BYTES = 128;
const MESSAGES_IN_FLIGHT = 2;
/** Long enough for the flush of a large blob on a slow disk. */
const REPLY_DEADLINE_MS = 600_000;

export interface StoredBlob {
  readonly digest: string;
  readonly size: number;
}

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Blobs by digest. containerd does the hashing. */
export class Content {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async has(digest: string): Promise<boolean> {
    return (await this.#connection.call(Service.method.info, { digest }).catch(ignoreKind("notFound"))) !== undefined;
  }

  async *read(digest: string, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
    const settings = { deadlineMs: Number.POSITIVE_INFINITY, signal };
    for await (const { data } of this.#connection.stream(Service.method.read, { digest }, settings)) {
      countStreamedBytes(data.length);
      yield data;
    }
  }

  /**
   * Stores a stream under `lease`, which also holds the remains of a write that fails. `check` sees the digest before
   * the blob exists, and refuses it by throwing.
   */
  async write(chunks: Chunks, lease: string, check?: (blob: StoredBlob) => void): Promise<StoredBlob> {
    const call = this.#connection.duplexEncoded(Service.method.write, { lease, deadlineMs: Number.POSITIVE_INFINITY });
    // The iterator listens only from its first use, and would take an earlier failure for a plain end.
    let failure: unknown;
    call.on("error", (error) => {
      failure ??= error;
    });
    const replies: AsyncIterator<WriteState> = call[Symbol.asyncIterator]();
    const ref = randomUUID();
    let size = 0;
    let unanswered = 0;

    const send = (action: Action, piece?: Piece) => {
      const fields = toBinary(WriteStepSchema, create(WriteStepSchema, { action, ref, offset: BigInt(size) }));
      call.write(piece ? withData(fields, piece) : Buffer.from(fields));
      size += piece?.used ?? 0;
      unanswered++;
    };
    const receive = async (): Promise<WriteState> => {
      const next = replies.next();
      if (!(await settlesWithin(next, REPLY_DEADLINE_MS))) throw systemError("containerd stopped storing a blob");
      const { done, value } = await next.catch((error: unknown) => {
        throw fromGrpcError(error, Service.method.write);
      });
      if (done && failure) throw fromGrpcError(failure, Service.method.write);
      if (done) throw systemError("containerd hung up while storing a blob");
      unanswered--;
      return value;
    };

    try {
      for await (const piece of gather(chunks)) {
        send(Action.WRITE, piece);
        if (unanswered > MESSAGES_IN_FLIGHT) await receive();
      }
      send(Action.STAT);
      while (unanswered > 1) await receive();
      const blob = { digest: (await receive()).digest, size };
      check?.(blob);
      // Told which digest to expect, containerd would refuse a blob that it has without putting it under the lease.
      send(Action.COMMIT);
      await receive().catch((error: unknown) => {
        // The same bytes are there already, and the lease now holds them.
        if (!isKind(error, "conflict")) throw error;
      });
      return blob;
    } finally {
      call.cancel();
    }
  }
}

/** `used` bytes of data, which begin `HEAD_BYTES` into the buffer. */
interface Piece {
  buffer: Buffer;
  used: number;
}

/** Completes a message around data that is in place already. The encoder would copy the data twice. */
function withData(fields: Uint8Array, { buffer, used }: Piece): Buffer {
  const key = new BinaryWriter().tag(WriteStepSchema.field.data.number, WireType.LengthDelimited).uint32(used).finish();
  const start = HEAD_BYTES - key.length - fields.length;
  buffer.set(fields, start);
  buffer.set(key, start + fields.length);
  return buffer.subarray(start, HEAD_BYTES + used);
}

/** Cuts a stream into pieces. A buffer is used again once containerd must have answered for it. */
async function* gather(chunks: Chunks): AsyncGenerator<Piece> {
  const sent: Buffer[] = [];
  const nextBuffer = () =>
    (sent.length > MESSAGES_IN_FLIGHT && sent.shift()) || Buffer.allocUnsafeSlow(HEAD_BYTES + MESSAGE_BYTES);
  let buffer = nextBuffer();
  let used = 0;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; ) {
      const part = chunk.subarray(at, at + MESSAGE_BYTES - used);
      buffer.set(part, HEAD_BYTES + used);
      at += part.length;
      used += part.length;
      if (used < MESSAGE_BYTES) continue;
      yield { buffer, used };
      countStreamedBytes(used);
      sent.push(buffer);
      buffer = nextBuffer();
      used = 0;
    }
  }
  if (used > 0) yield { buffer, used };
}
