import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import type {
  DescMessage,
  DescMethodBiDiStreaming,
  DescMethodUnary,
  MessageInitShape,
  MessageShape,
} from "@bufbuild/protobuf";
import { type ChannelCredentials, Client, credentials, Metadata } from "@grpc/grpc-js";
import { unavailable } from "#core/lib/errors";
import { methodCodec } from "#core/lib/grpc";
import { type KeyValue, KV, type TxnRequestSchema, type TxnResponse } from "#generated/proto/etcd/etcd_pb";

const DEADLINE_MS = 3000;

export interface EtcdAccess {
  /** As gRPC writes them: `host:port` or `unix://path`. */
  endpoints: readonly string[];
  tls?: { ca: Buffer; cert: Buffer; key: Buffer };
}

/** The keys that begin with `prefix`, which ends in a slash. */
export const prefixRange = (prefix: string) => ({ key: prefix, rangeEnd: `${prefix.slice(0, -1)}0` });

/** Calls to etcd. Every failure is `unavailable`, and makes the next call try another endpoint. */
export class EtcdClient {
  readonly #endpoints: readonly string[];
  readonly #tls: EtcdAccess["tls"];
  readonly #clients = new Map<number, Client>();
  #current = 0;
  #closed = false;

  constructor({ endpoints, tls }: EtcdAccess) {
    this.#endpoints = endpoints;
    this.#tls = tls;
  }

  call<In extends DescMessage, Out extends DescMessage>(
    method: DescMethodUnary<In, Out>,
    request: MessageInitShape<In>,
    deadlineMs = DEADLINE_MS,
  ): Promise<MessageShape<Out>> {
    const index = this.#current;
    return new Promise((resolve, reject) => {
      const options = { deadline: Date.now() + deadlineMs };
      this.#client(index).makeUnaryRequest(...methodCodec(method), request, needsLeader(), options, (error, reply) =>
        reply ? resolve(reply) : reject(this.#failure(index, error)),
      );
    });
  }

  /** Sends one request and yields the replies, until the signal aborts. */
  async *stream<In extends DescMessage, Out extends DescMessage>(
    method: DescMethodBiDiStreaming<In, Out>,
    request: MessageInitShape<In>,
    signal: AbortSignal,
  ): AsyncGenerator<MessageShape<Out>> {
    signal.throwIfAborted();
    const index = this.#current;
    const call = this.#client(index).makeBidiStreamRequest(...methodCodec(method), needsLeader());
    // Cancelling makes the call emit an error, perhaps after its reader has left.
    const cancel = () => call.on("error", () => {}).cancel();
    signal.addEventListener("abort", cancel);
    try {
      call.write(request);
      yield* call;
    } catch (error) {
      throw this.#failure(index, error);
    } finally {
      signal.removeEventListener("abort", cancel);
      cancel();
    }
  }

  /** Linearizable, so it also proves that there is a quorum. */
  async get(key: string): Promise<KeyValue | undefined> {
    return (await this.call(KV.method.range, { key })).kvs[0];
  }

  transact(request: MessageInitShape<typeof TxnRequestSchema>): Promise<TxnResponse> {
    return this.call(KV.method.txn, request);
  }

  close(): void {
    this.#closed = true;
    for (const client of this.#clients.values()) client.close();
  }

  #client(index: number): Client {
    if (this.#closed) throw unavailable("the connection to etcd is closed");
    const endpoint = this.#endpoints[index] ?? "";
    const host = endpoint.replace(/^\[|\]?:\d+$/g, "");
    const client =
      this.#clients.get(index) ??
      new Client(endpoint, credentialsFor(host, this.#tls), {
        // TLS may not name a server by its address. The certificate is still checked against that.
        ...(isIP(host) > 0 && { "grpc.ssl_target_name_override": "etcd" }),
        "grpc.initial_reconnect_backoff_ms": 20,
        "grpc.max_reconnect_backoff_ms": 200,
        "grpc.max_receive_message_length": -1,
        // A watch is silent while nothing changes, so only pings tell that its server is gone.
        "grpc.keepalive_time_ms": 10_000,
        "grpc.keepalive_timeout_ms": 5000,
        "grpc.use_local_subchannel_pool": 1,
        "grpc.enable_channelz": 0,
        "grpc.enable_http_proxy": 0,
      });
    this.#clients.set(index, client);
    return client;
  }

  #failure(index: number, cause: unknown): Error {
    if (index === this.#current) this.#current = (index + 1) % this.#endpoints.length;
    const reason = cause instanceof Error && "details" in cause ? cause.details : cause;
    return unavailable(`etcd: ${reason}`, { cause });
  }
}

function credentialsFor(host: string, tls: EtcdAccess["tls"]): ChannelCredentials {
  if (!tls) return credentials.createInsecure();
  return credentials.createSsl(tls.ca, tls.key, tls.cert, {
    checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
  });
}

/** Makes a member without a leader fail a call at once, where it would otherwise sit on it. */
function needsLeader(): Metadata {
  const metadata = new Metadata();
  metadata.set("hasleader", "true");
  return metadata;
}
