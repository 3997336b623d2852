import { randomUUID } from "node:crypto";
import { settlesWithin } from "#core/concurrency";
import { ignoreKind, isKind, systemError } from "#core/errors";
import { noteStreamed } from "#core/memory";
import { Action, Content as Service, type WriteState } from "#generated/proto/containerd/content_pb";
import { type Connection, fromGrpcError } from "../connection.ts";

/**
 * containerd does some bookkeeping for each message, so small chunks are gathered. The encoder rounds its buffer up to a
 * power of two, so this leaves room below one for the other fields.
 */
const MESSAGE_BYTES = 512 * 1024 - 256;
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
      noteStreamed(data.length);
      yield data;
    }
  }

  /**
   * Stores a stream under `lease`, which also holds the remains of a write that fails. `check` sees the digest before
   * the blob exists, and refuses it by throwing.
   */
  async write(chunks: Chunks, lease: string, check?: (blob: StoredBlob) => void): Promise<StoredBlob> {
    const call = this.#connection.duplex(Service.method.write, { lease, deadlineMs: Number.POSITIVE_INFINITY });
    const replies: AsyncIterator<WriteState> = call.on("error", () => {})[Symbol.asyncIterator]();
    const ref = randomUUID();
    let size = 0;
    let unanswered = 0;

    const send = (action: Action, data?: Uint8Array, expected?: string) => {
      call.write({ action, ref, offset: BigInt(size), data, expected });
      size += data?.length ?? 0;
      unanswered++;
    };
    const receive = async (): Promise<WriteState> => {
      const next = replies.next();
      if (!(await settlesWithin(next, REPLY_DEADLINE_MS))) throw systemError("containerd stopped storing a blob");
      const { done, value } = await next.catch((error: unknown) => {
        throw fromGrpcError(error, Service.method.write);
      });
      if (done) throw systemError("containerd hung up while storing a blob");
      unanswered--;
      return value;
    };

    try {
      for await (const message of gather(chunks)) {
        send(Action.WRITE, message);
        if (unanswered > MESSAGES_IN_FLIGHT) await receive();
      }
      send(Action.STAT);
      while (unanswered > 1) await receive();
      const blob = { digest: (await receive()).digest, size };
      check?.(blob);
      send(Action.COMMIT, undefined, blob.digest);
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

/** Cuts a stream into messages. A buffer is used again once containerd must have answered for it. */
async function* gather(chunks: Chunks): AsyncGenerator<Uint8Array> {
  const sent: Buffer[] = [];
  let message: Buffer = Buffer.allocUnsafeSlow(MESSAGE_BYTES);
  let used = 0;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; ) {
      const piece = chunk.subarray(at, at + MESSAGE_BYTES - used);
      message.set(piece, used);
      at += piece.length;
      used += piece.length;
      if (used < MESSAGE_BYTES) continue;
      yield message;
      noteStreamed(used);
      sent.push(message);
      message = (sent.length > MESSAGES_IN_FLIGHT && sent.shift()) || Buffer.allocUnsafeSlow(MESSAGE_BYTES);
      used = 0;
    }
  }
  if (used > 0) yield message.subarray(0, used);
}
