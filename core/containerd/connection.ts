import { setTimeout as sleep } from "node:timers/promises";
import type {
  DescMessage,
  DescMethod,
  DescMethodBiDiStreaming,
  DescMethodServerStreaming,
  DescMethodUnary,
  MessageInitShape,
  MessageShape,
} from "@bufbuild/protobuf";
import { type CallOptions, Client, type ClientDuplexStream, credentials, Metadata, status } from "@grpc/grpc-js";
import { EngineError, type ErrorKind } from "#core/lib/errors";
import { unlessDataDiskHangs } from "#core/lib/fs";
import { methodCodec } from "#core/lib/grpc";

export const NAMESPACE = "davit";
const DEFAULT_DEADLINE_MS = 60_000;
const REPEATABLE = /^(Delete|Remove|Get|List|Stat|Info|Mounts|Usage|Version)/;
/** These work on a frozen disk, so one that is slow then is not given up on. */
const WRITES_NOTHING =
  /^(Get|List|Stat|Info|Version|Wait|Start|Kill|Exec|DeleteProcess|Pause|Resume|ResizePty|CloseIO)$/;
const MAX_ATTEMPTS = 10;
const REPEAT_PAUSE_MS = 20;

export interface CallSettings {
  /** `Infinity` only for calls that wait for a process or carry a stream. */
  deadlineMs?: number;
  /** What the call creates is kept from the garbage collector for as long as this lease lives. */
  lease?: string;
  signal?: AbortSignal;
  /** Fails at once while containerd is away, instead of waiting for it. */
  failFast?: boolean;
  /** In place of Davit's. */
  namespace?: string;
}

const KINDS: Partial<Record<status, ErrorKind>> = {
  [status.NOT_FOUND]: "notFound",
  [status.UNIMPLEMENTED]: "unsupported",
  [status.ALREADY_EXISTS]: "conflict",
};

const codeOf = (error: unknown) => (error instanceof Error && "code" in error ? (error.code as status) : undefined);

/** Turns a gRPC failure into an `EngineError`: missing is `notFound`, existing is `conflict`, the rest `system`. */
export function fromGrpcError(error: unknown, method: DescMethod): unknown {
  const code = codeOf(error);
  if (typeof code !== "number" || !(error instanceof Error) || !("details" in error)) return error;
  const call = `${method.parent.name}.${method.name}`;
  let message = String(error.details).replace(/: unknown$/, "");
  if (code === status.DEADLINE_EXCEEDED) message = `containerd did not answer ${call} in time`;
  if (code === status.UNAVAILABLE) message = `containerd is unavailable for ${call}: ${message}`;
  return new EngineError(KINDS[code] ?? "system", message, { cause: error });
}

/** containerd died under the call, which may or may not have had its effect. */
export const isConnectionLost = (error: unknown): boolean =>
  error instanceof Error && codeOf(error.cause) === status.UNAVAILABLE;

/** Typed calls to containerd in Davit's namespace. Calls made while containerd restarts wait for it. */
export class Connection {
  readonly #client: Client;

  constructor(socketPath: string) {
    this.#client = new Client(`unix://${socketPath}`, credentials.createInsecure(), {
      "grpc.initial_reconnect_backoff_ms": 10,
      "grpc.max_reconnect_backoff_ms": 100,
      "grpc.max_receive_message_length": 64 * 1024 * 1024,
      "grpc.enable_channelz": 0,
      "grpc.enable_retries": 0,
      "grpc.enable_http_proxy": 0,
    });
  }

  /** A call that is safe to repeat is repeated if containerd dies under it, so that clean-up is not lost with it. */
  async call<In extends DescMessage, Out extends DescMessage>(
    method: DescMethodUnary<In, Out>,
    request: MessageInitShape<In>,
    settings: CallSettings = {},
  ): Promise<MessageShape<Out>> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#callOnce(method, request, settings);
      } catch (error) {
        if (!isConnectionLost(error) || !REPEATABLE.test(method.name) || attempt === MAX_ATTEMPTS) throw error;
        await sleep(REPEAT_PAUSE_MS);
      }
    }
  }

  async #callOnce<In extends DescMessage, Out extends DescMessage>(
    method: DescMethodUnary<In, Out>,
    request: MessageInitShape<In>,
    settings: CallSettings,
  ): Promise<MessageShape<Out>> {
    const { promise, resolve, reject } = Promise.withResolvers<MessageShape<Out>>();
    const call = this.#client.makeUnaryRequest(
      ...methodCodec(method),
      request,
      ...callOptions(settings),
      (error, reply) => {
        unwatch();
        if (reply) resolve(reply);
        else reject(settings.signal?.aborted ? settings.signal.reason : fromGrpcError(error, method));
      },
    );
    const unwatch = cancelOnAbort(call, settings.signal);
    if (WRITES_NOTHING.test(method.name)) return promise;
    // containerd keeps its records on the data disk, and would only say that its own deadline has passed.
    return unlessDataDiskHangs(promise).catch((error: unknown) => {
      call.cancel();
      throw error;
    });
  }

  async *stream<In extends DescMessage, Out extends DescMessage>(
    method: DescMethodServerStreaming<In, Out>,
    request: MessageInitShape<In>,
    settings: CallSettings = {},
  ): AsyncGenerator<MessageShape<Out>> {
    const call = this.#client.makeServerStreamRequest(...methodCodec(method), request, ...callOptions(settings));
    const unwatch = cancelOnAbort(call, settings.signal);
    try {
      yield* call;
    } catch (error) {
      throw settings.signal?.aborted ? settings.signal.reason : fromGrpcError(error, method);
    } finally {
      unwatch();
      // Cancelling reports itself as an error, which nobody is left to hear.
      call.on("error", () => {}).cancel();
    }
  }

  /**
   * The caller encodes its messages itself, which saves copying their bytes. It ends or cancels the stream, and passes its
   * errors through `fromGrpcError`.
   */
  duplexEncoded<In extends DescMessage, Out extends DescMessage>(
    method: DescMethodBiDiStreaming<In, Out>,
    settings: Omit<CallSettings, "signal"> = {},
  ): ClientDuplexStream<Buffer, MessageShape<Out>> {
    const [path, , decode] = methodCodec(method);
    return this.#client.makeBidiStreamRequest(path, (bytes: Buffer) => bytes, decode, ...callOptions(settings));
  }

  close(): void {
    this.#client.close();
  }
}

function callOptions(settings: CallSettings): [Metadata, CallOptions] {
  const { deadlineMs = DEFAULT_DEADLINE_MS, lease, failFast, namespace = NAMESPACE } = settings;
  const metadata = new Metadata({ waitForReady: !failFast });
  metadata.set("containerd-namespace", namespace);
  if (lease) metadata.set("containerd-lease", lease);
  return [metadata, { deadline: Date.now() + deadlineMs }];
}

function cancelOnAbort(call: { cancel(): void }, signal: AbortSignal | undefined): () => void {
  const cancel = () => call.cancel();
  if (signal?.aborted) cancel();
  signal?.addEventListener("abort", cancel, { once: true });
  return () => signal?.removeEventListener("abort", cancel);
}
