import { randomBytes } from "node:crypto";
import { connect, isIP, type Socket } from "node:net";
import { Decoder, Encoder, ExtData } from "@msgpack/msgpack";
import { Condition, settlesWithin } from "#core/lib/concurrency";
import { systemError } from "#core/lib/errors";
import { isObject } from "#core/lib/json";
import { secureContextFor } from "#core/registry";
import { entriesOf, type LogBatch } from "../batch.ts";
import type { LogSource } from "../contract.ts";
import type { ErrorReporter } from "../error-reporter.ts";
import { attributesOf, tagOf } from "./attributes.ts";
import { CollectorConnection } from "./collector-connection.ts";
import type { LogSink } from "./driver.ts";
import { LongLines } from "./long-lines.ts";
import type { RetryPolicy } from "./retry.ts";
import { SendQueue } from "./send-queue.ts";
import { streamTransport, type Transport } from "./transports.ts";

const LONGEST_RETRY_WAIT_MS = 60_000;
/** Whoever asks for `fluentd-async` does not want an exit to wait for the collector. */
const ASYNC_FLUSH_TIMEOUT_MS = 2000;
const MAX_ACK_BYTES = 256;
const EVENT_TIME_TYPE = 0;

export type FluentdAddress =
  { protocol: "unix"; path: string } | { protocol: "tcp" | "tls"; host: string; port: number };

export interface FluentdSettings {
  address: FluentdAddress;
  isAsync: boolean;
  reconnectMs: number;
  /** In messages. */
  bufferLimit: number;
  maxRetries: number;
  retryWaitMs: number;
  requestsAck: boolean;
  hasSubSeconds: boolean;
  writeTimeoutMs: number;
  readTimeoutMs: number;
}

/** One event in the Forward protocol's Message mode. */
interface Message {
  bytes: Uint8Array;
  length: number;
  /** What the collector is to answer with. */
  chunk: string | undefined;
}

export async function connectFluentd(
  settings: FluentdSettings,
  source: LogSource,
  reportError: ErrorReporter,
): Promise<LogSink> {
  const messagesOf = messagesFor(settings, source);
  const connection = new CollectorConnection(() => dial(settings), settings.reconnectMs);
  const retry: RetryPolicy = {
    retries: settings.maxRetries,
    // The first failure usually means only that the connection has gone stale.
    delayMs: (failures) =>
      failures === 1 ? 0 : Math.min(settings.retryWaitMs * 1.5 ** (failures - 2), LONGEST_RETRY_WAIT_MS),
  };
  if (!settings.isAsync) {
    await connection.open();
    return {
      write: (batch) => connection.sendWithRetries(messagesOf(batch), retry, reportError),
      close: () => connection.close(),
    };
  }
  const queue = new SendQueue<Message>({
    maxItems: settings.bufferLimit,
    batch: { items: 512, bytes: 256 * 1024 },
    delayMs: 0,
    waitsForRoom: false,
    retry,
    send: (messages) => connection.send(messages),
    reportError,
  });
  return {
    write: (batch) => queue.add(messagesOf(batch)()),
    flush: async () => void (await settlesWithin(queue.flush(), ASYNC_FLUSH_TIMEOUT_MS)),
    close() {
      queue.close();
      connection.close();
    },
  };
}

/** Messages are encoded as they are sent, and again for a retry, since attributes can make them far larger than lines. */
function messagesFor(settings: FluentdSettings, source: LogSource): (batch: LogBatch) => () => Iterable<Message> {
  const [tag, attributes] = [tagOf(source), attributesOf(source)];
  const container = { container_id: source.id, container_name: `/${source.name}` };
  const [encoder, longLines] = [new Encoder(), new LongLines()];
  return (batch) => {
    const entries = Array.from(entriesOf(batch), (entry) => ({
      ...entry,
      part: longLines.partOf(batch.stream, entry.partial),
    }));
    return () =>
      entries.values().map(({ text, time, part }) => {
        const record = {
          ...container,
          source: batch.stream,
          log: text.toString(),
          ...attributes,
          ...(part && {
            partial_message: "true",
            partial_id: part.id,
            partial_ordinal: `${part.ordinal}`,
            partial_last: `${part.isLast}`,
          }),
        };
        const chunk = settings.requestsAck ? randomBytes(16).toString("base64") : undefined;
        const bytes = encoder.encode([tag, timeOf(time, settings), record, chunk ? { chunk } : {}]);
        return { bytes, length: bytes.length, chunk };
      });
  };
}

function timeOf(time: bigint, { hasSubSeconds }: FluentdSettings): number | ExtData {
  const seconds = Number(time / 1_000_000_000n);
  if (!hasSubSeconds) return seconds;
  const bytes = Buffer.alloc(8);
  bytes.writeUInt32BE(seconds);
  bytes.writeUInt32BE(Number(time % 1_000_000_000n), 4);
  return new ExtData(EVENT_TIME_TYPE, bytes);
}

async function dial({
  address,
  requestsAck,
  writeTimeoutMs,
  readTimeoutMs,
}: FluentdSettings): Promise<Transport<Message>> {
  const socket = await socketTo(address);
  const transport = await streamTransport(socket, address.protocol === "tls" ? "secureConnect" : "connect");
  const acks = requestsAck ? new PendingAcks(socket) : undefined;
  function* bytesOf(messages: Iterable<Message>) {
    for (const { bytes, chunk } of messages) {
      if (chunk) acks?.expect(chunk);
      yield bytes;
    }
  }
  return {
    async send(messages) {
      const sending = transport.send(bytesOf(messages));
      if (!(await settlesWithin(sending, writeTimeoutMs))) throw systemError("fluentd-write-timeout has passed");
      await sending;
      await acks?.allReceived(readTimeoutMs);
    },
    close: transport.close,
  };
}

async function socketTo(address: FluentdAddress): Promise<Socket> {
  if (address.protocol === "unix") return connect(address.path);
  const { host, port } = address;
  if (address.protocol === "tcp") return connect({ host, port, keepAlive: true });
  const options = { host, port, servername: isIP(host) ? undefined : host, secureContext: await secureContextFor([]) };
  return (await import("node:tls")).connect(options).setKeepAlive(true);
}

/** The messages on one connection that the collector has yet to confirm. */
class PendingAcks {
  readonly #chunks = new Set<unknown>();
  readonly #changed = new Condition();
  #allowedBytes = 0;
  #failure: unknown;

  constructor(socket: Socket) {
    this.#read(socket).catch((error: unknown) => {
      this.#failure = error;
      this.#changed.notify();
    });
  }

  expect(chunk: string): void {
    this.#allowedBytes = Math.min(this.#allowedBytes, this.#chunks.size * MAX_ACK_BYTES) + MAX_ACK_BYTES;
    this.#chunks.add(chunk);
  }

  async allReceived(timeoutMs: number): Promise<void> {
    await this.#changed.until(() => this.#chunks.size === 0 || this.#failure, undefined, timeoutMs);
    if (this.#chunks.size > 0) throw this.#failure ?? systemError("fluentd-read-timeout has passed");
  }

  async #read(socket: Socket): Promise<never> {
    // An array is allocated as soon as its length is read.
    for await (const reply of new Decoder({ maxArrayLength: 0 }).decodeStream(this.#withinAllowance(socket))) {
      if (!isObject(reply) || !this.#chunks.delete(reply.ack))
        throw systemError("the collector sent a wrong acknowledgement");
      this.#changed.notify();
    }
    throw systemError("the collector hung up before it had acknowledged everything");
  }

  async *#withinAllowance(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const bytes of chunks) {
      this.#allowedBytes -= bytes.length;
      if (this.#allowedBytes < 0) throw systemError("the collector sent more than acknowledgements");
      yield bytes;
    }
  }
}
