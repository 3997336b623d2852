import { randomBytes } from "node:crypto";
import { connect } from "node:net";
import { hostname } from "node:os";
import { deflateSync, gzipSync } from "node:zlib";
import { withContext } from "#core/lib/errors";
import { pauses } from "#core/lib/limits";
import { entriesOf, type LogBatch } from "../batch.ts";
import type { LogSource } from "../contract.ts";
import type { ErrorReporter } from "../error-reporter.ts";
import { attributesOf, tagOf } from "./attributes.ts";
import { CollectorConnection } from "./collector-connection.ts";
import { type LogSink, SEVERITIES } from "./driver.ts";
import { commandOf } from "./tag.ts";
import { streamTransport, udpTransport } from "./transports.ts";

/** Fits the packets of most networks, tunnels included. */
const MAX_DATAGRAM_BYTES = 1420;
const CHUNK_MAGIC = Buffer.of(0x1e, 0x0f);
const CHUNK_DATA_BYTES = MAX_DATAGRAM_BYTES - 12;
const MAX_CHUNKS = 128;

export interface GelfSettings {
  protocol: "udp" | "tcp";
  host: string;
  port: number;
  compression: "gzip" | "zlib" | "none";
  level: number;
  maxReconnects: number;
  reconnectDelayMs: number;
}

type Messages = (batch: LogBatch) => IteratorObject<string>;

export function connectGelf(settings: GelfSettings, source: LogSource, reportError: ErrorReporter): Promise<LogSink> {
  const open = settings.protocol === "udp" ? overUdp : overTcp;
  return open(settings, messagesFor(source), reportError).catch((error: unknown) => {
    throw withContext("gelf: cannot connect to GELF endpoint", error);
  });
}

function messagesFor(source: LogSource): Messages {
  const attributes = Object.entries(attributesOf(source)).map(([key, value]) => [key.replace(/^_?/, "_"), value]);
  const constant = {
    version: "1.1",
    host: hostname(),
    _container_id: source.id,
    _container_name: source.name,
    _image_id: source.imageId,
    _image_name: source.config.Image,
    _command: commandOf(source).join(" "),
    _tag: tagOf(source),
    _created: source.created,
    ...Object.fromEntries(attributes),
  };
  // GELF has no empty messages.
  return (batch) =>
    entriesOf(batch)
      .filter(({ text }) => text.length > 0)
      .map(({ text, time }) => {
        const timestamp = Number(time / 1_000_000n) / 1000;
        return JSON.stringify({
          ...constant,
          short_message: text.toString(),
          timestamp,
          level: SEVERITIES[batch.stream],
        });
      });
}

async function overTcp(settings: GelfSettings, messagesOf: Messages, reportError: ErrorReporter): Promise<LogSink> {
  const { host, port, maxReconnects, reconnectDelayMs } = settings;
  const connection = new CollectorConnection(() =>
    streamTransport(connect({ host, port, keepAlive: true }), "connect"),
  );
  await connection.open();
  const framesOf = (batch: LogBatch) => messagesOf(batch).map((message) => Buffer.from(`${message}\0`));
  const retry = { retries: maxReconnects, delayMs: () => reconnectDelayMs };
  return {
    write: (batch) => connection.sendWithRetries(() => framesOf(batch), retry, reportError),
    close: () => connection.close(),
  };
}

async function overUdp(settings: GelfSettings, messagesOf: Messages, reportError: ErrorReporter): Promise<LogSink> {
  const transport = await udpTransport(settings.host, settings.port);
  const compress = { gzip: gzipSync, zlib: deflateSync, none: undefined }[settings.compression];
  return {
    async write(batch) {
      const pause = pauses();
      for (const message of messagesOf(batch)) {
        const bytes = compress?.(message, { level: settings.level, chunkSize: 1024 }) ?? Buffer.from(message);
        if (bytes.length <= MAX_CHUNKS * CHUNK_DATA_BYTES) await transport.send(datagramsOf(bytes));
        else reportError(`the log driver has lost output: ${bytes.length} bytes are too many for GELF over UDP`);
        await pause();
      }
    },
    close: transport.close,
  };
}

function datagramsOf(message: Buffer): Buffer[] {
  if (message.length <= MAX_DATAGRAM_BYTES) return [message];
  const [id, length] = [randomBytes(8), Math.ceil(message.length / CHUNK_DATA_BYTES)];
  return Array.from({ length }, (_, index) => {
    const data = message.subarray(index * CHUNK_DATA_BYTES, (index + 1) * CHUNK_DATA_BYTES);
    return Buffer.concat([CHUNK_MAGIC, id, Buffer.of(index, length), data]);
  });
}
