import { type ClientHttp2Session, connect, constants, type IncomingHttpHeaders } from "node:http2";
import { unescape as decodePercent } from "node:querystring";
import type { Duplex } from "node:stream";
import type { DescMessage, DescMethod, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { CODE, decodeMessage, GrpcError, pathOf, readBatches, writeMessage } from "./wire.ts";

/** How much the peer may send ahead of what we have read. */
const WINDOW_BYTES = 2 * 1024 * 1024;

type Method<In, Out extends DescMessage> = {
  input: In;
  output: Out;
  decode?(bytes: Buffer): MessageShape<Out>;
} & Pick<DescMethod, "name" | "parent">;
export type Metadata = Record<string, string | string[]>;

/** A call that streams both ways. Disposing of it cancels it, unless it has ended. */
export interface BidiCall<Request, Reply> extends Disposable {
  send(request: Request): Promise<void>;
  end(): void;
  /** Throws a `CallError` at the end of a call that failed. */
  replies: AsyncGenerator<Reply>;
  /** In place of `replies`, for a call that has very many. */
  batches: AsyncGenerator<Reply[]>;
}

/** Makes gRPC calls over a connection that the peer opened to us. */
export class GrpcClient {
  readonly closed: Promise<void>;
  readonly #session: ClientHttp2Session;

  constructor(connection: Duplex) {
    const session = connect("http://client", {
      createConnection: () => connection,
      settings: { initialWindowSize: WINDOW_BYTES },
      maxSendHeaderBlockLength: 4 << 20,
    });
    session.once("connect", () => session.setLocalWindowSize(8 * WINDOW_BYTES));
    // Each open call then fails as disconnected.
    session.on("error", () => session.destroy());
    connection.once("end", () => session.destroy());
    this.closed = new Promise((resolve) => session.once("close", resolve));
    this.#session = session;
  }

  open<In extends DescMessage, Out extends DescMessage>(
    method: Method<In, Out>,
    metadata: Metadata,
    signal: AbortSignal,
  ): BidiCall<MessageInitShape<In>, MessageShape<Out>> {
    signal.throwIfAborted();
    if (this.#session.closed || this.#session.destroyed) throw disconnected();
    const headers = { ":method": "POST", ":path": pathOf(method), "content-type": "application/grpc", te: "trailers" };
    const stream = this.#session.request({ ...metadata, ...headers }, { signal });
    let lastHeaders: IncomingHttpHeaders = {};
    const keepHeaders = (received: IncomingHttpHeaders) => {
      lastHeaders = received;
    };
    // A failure reaches the caller through `replies`.
    stream
      .on("response", keepHeaders)
      .on("trailers", keepHeaders)
      .on("error", () => {});
    stream.setMaxListeners(0);

    async function* batches(): AsyncGenerator<MessageShape<Out>[]> {
      try {
        yield* readBatches(stream, method.decode ?? ((bytes) => decodeMessage(method.output, bytes)));
      } catch (error) {
        signal.throwIfAborted();
        if (lastHeaders["grpc-status"] === undefined) throw stream.destroyed ? disconnected() : error;
      }
      const code = Number(lastHeaders["grpc-status"] ?? Number.NaN);
      if (Number.isNaN(code)) throw disconnected();
      if (code !== CODE.ok) throw new GrpcError(code, decodePercent(String(lastHeaders["grpc-message"] ?? "")));
    }

    async function* replies(): AsyncGenerator<MessageShape<Out>> {
      for await (const batch of batches()) yield* batch;
    }

    return {
      send: (request) => writeMessage(stream, method.input, request),
      end: () => void stream.end(),
      replies: replies(),
      batches: batches(),
      [Symbol.dispose]() {
        stream.close(constants.NGHTTP2_CANCEL);
        stream.destroy();
      },
    };
  }

  async call<In extends DescMessage, Out extends DescMessage>(
    method: Method<In, Out>,
    request: MessageInitShape<In>,
    signal: AbortSignal,
  ): Promise<MessageShape<Out>> {
    using call = this.open(method, {}, signal);
    await call.send(request);
    call.end();
    const reply = await lastReplyOf(call);
    if (!reply) throw new GrpcError(CODE.unknown, `the client did not answer ${method.name}`);
    return reply;
  }
}

/** Waits for the end of a call, and keeps no reply but its last. */
export async function lastReplyOf<Reply>({
  replies,
}: Pick<BidiCall<never, Reply>, "replies">): Promise<Reply | undefined> {
  let last: Reply | undefined;
  for await (last of replies);
  return last;
}

const disconnected = () => new GrpcError(CODE.cancelled, "the client's session has ended");
