import { type IncomingHttpHeaders, performServerHandshake, type ServerHttp2Stream } from "node:http2";
import { Duplex, Readable, Writable } from "node:stream";
import {
  create,
  type DescMessage,
  type DescMethod,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { invalid, messageOf } from "#core/lib/errors";
import { readInput } from "#core/lib/limits";
import { ChunkSchema, FailureSchema } from "#generated/proto/buildkit/types_pb";
import { CODE, GrpcError, MAX_MESSAGE_BYTES, messageTooLarge, pathOf, readMessages, writeMessage } from "./wire.ts";

export interface ServerCall {
  headers: IncomingHttpHeaders;
  /** Aborts when the client cancels the call or disconnects. */
  signal: AbortSignal;
}

type Method<In, Out> = { input: In; output: Out } & Pick<DescMethod, "name" | "parent">;
type Replies<Reply> = Reply | Promise<Reply> | AsyncIterable<Reply>;

/** Header space is scarce, and a failed command can be a long script. */
const MAX_MESSAGE_LENGTH = 4000;
/** A build keeps three calls open, and bake has all its builds on one connection. */
const MAX_CALLS_ON_A_CONNECTION = 2048;
const REQUEST_LIMIT = { source: "BuildKit", maxBytes: MAX_MESSAGE_BYTES, tooLarge: messageTooLarge };

/**
 * Serves gRPC calls on connections that arrive as HTTP upgrades. grpc-js's client cannot use such a
 * connection, which a session needs, so the framing is here, and the server shares it.
 */
export class GrpcServer {
  readonly #handlers = new Map<string, (stream: ServerHttp2Stream, call: ServerCall) => Promise<void>>();
  readonly #replyHeaders = new Map<string, () => Record<string, string>>();
  readonly #refuse: (path: string) => string;

  /** `refuse` words the answer to a method that has no handler. */
  constructor(refuse: (path: string) => string) {
    this.#refuse = refuse;
  }

  on<In extends DescMessage, Out extends DescMessage>(
    method: Method<In, Out>,
    handle: (request: MessageShape<In>, call: ServerCall) => Replies<MessageInitShape<Out>>,
    replyHeaders?: () => Record<string, string>,
  ): void {
    if (replyHeaders) this.#replyHeaders.set(pathOf(method), replyHeaders);
    this.#handlers.set(pathOf(method), async (stream, call) => {
      const first = await readInput(stream.iterator({ destroyOnReturn: false }), REQUEST_LIMIT, (bytes) =>
        readMessages([bytes], method.input).next(),
      );
      if (first.done) throw invalid("the call carries no request");
      const replies = await handle(first.value, call);
      for await (const reply of Symbol.asyncIterator in replies ? replies : [replies]) {
        await writeMessage(stream, method.output, reply as MessageInitShape<Out>);
        call.signal.throwIfAborted();
      }
    });
  }

  /** For a call whose messages are the bytes of a connection. */
  onTunnel(
    method: Method<typeof ChunkSchema, typeof ChunkSchema>,
    serve: (tunnel: Duplex, call: ServerCall) => Promise<void>,
  ): void {
    this.#handlers.set(pathOf(method), async (stream, call) => {
      async function* incoming() {
        for await (const { data } of readMessages(stream.iterator({ destroyOnReturn: false }), ChunkSchema)) yield data;
      }
      const tunnel = Duplex.from({
        readable: Readable.from(incoming(), { objectMode: false }),
        writable: new Writable({
          write: (data, _, written) => void writeMessage(stream, ChunkSchema, { data }).then(() => written(), written),
        }),
      });
      // A tunnel that fails also closes, which is how its user hears of it.
      await serve(
        tunnel.on("error", () => {}),
        call,
      );
    });
  }

  /** Resolves when the connection has closed. */
  serve(connection: Duplex): Promise<void> {
    if (connection.destroyed) return Promise.resolve();
    const session = performServerHandshake(connection, {
      maxSendHeaderBlockLength: 1 << 20,
      settings: { maxConcurrentStreams: MAX_CALLS_ON_A_CONNECTION },
    });
    session.on("stream", (stream, headers) => void this.#answer(stream, headers));
    // A broken connection cancels its calls, and there is nobody left to tell.
    session.on("error", () => session.destroy());
    // The listener allows half-open connections, but HTTP/2 has no use for one.
    connection.once("end", () => session.destroy());
    return new Promise((resolve) => session.once("close", resolve));
  }

  async #answer(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): Promise<void> {
    const cancel = new AbortController();
    const cancelled = () => cancel.abort(new GrpcError(CODE.cancelled, "context canceled"));
    stream.on("error", cancelled).on("aborted", cancelled).on("close", cancelled);
    let trailers: Record<string, string> = { "grpc-status": `${CODE.ok}` };
    try {
      const path = headers[":path"] ?? "";
      const own = this.#replyHeaders.get(path)?.();
      stream.respond({ ":status": 200, "content-type": "application/grpc", ...own }, { waitForTrailers: true });
      const handler = this.#handlers.get(path);
      if (!handler) throw new GrpcError(CODE.unimplemented, this.#refuse(path));
      await handler(stream, { headers, signal: cancel.signal });
    } catch (error) {
      trailers = trailersFor(error);
    }
    stream.once("wantTrailers", () => stream.sendTrailers(trailers)).end();
  }
}

function trailersFor(error: unknown): Record<string, string> {
  const { code, details } = error instanceof GrpcError ? error : { code: CODE.unknown, details: [] };
  const whole = messageOf(error);
  const half = MAX_MESSAGE_LENGTH / 2;
  const message = (
    whole.length > MAX_MESSAGE_LENGTH ? `${whole.slice(0, half)} … ${whole.slice(-half)}` : whole
  ).toWellFormed();
  const failure = toBinary(FailureSchema, create(FailureSchema, { code, message, details }));
  return {
    "grpc-status": `${code}`,
    "grpc-message": encodeURIComponent(message),
    "grpc-status-details-bin": Buffer.from(failure).toString("base64"),
  };
}
