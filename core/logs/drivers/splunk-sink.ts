import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { invalid, systemError } from "#core/lib/errors";
import { parseShortJson } from "#core/lib/json";
import { entriesOf, type LogBatch } from "../batch.ts";
import type { LogSource, OutputStream } from "../contract.ts";
import type { ErrorReporter } from "../error-reporter.ts";
import { attributesOf, tagOf } from "./attributes.ts";
import type { LogOptions, LogSink } from "./driver.ts";
import { describeReply, type HttpClient, type HttpSettings, openHttpClient } from "./http-client.ts";
import { countOption, durationOption, integerOption, withoutEmpty } from "./options.ts";
import { UNTIL_ACCEPTED } from "./retry.ts";
import { SendQueue } from "./send-queue.ts";

const PATH = "/services/collector/event/1.0";
/** Within the smallest `max_content_length` that Splunk has had for a default. */
const MAX_REQUEST_BYTES = 1_000_000;
/** Statuses that blame the events, which would fail again. */
const REFUSALS = [400, 413];

export interface SplunkSettings {
  url: URL;
  token: string;
  metadata: { source?: string; sourcetype?: string; index?: string };
  tls: HttpSettings;
  format: "inline" | "json" | "raw";
  verifiesConnection: boolean;
  /** Nothing for no compression. */
  gzipLevel: number | undefined;
  /** A token with indexer acknowledgment is refused without a channel. */
  namesChannel: boolean;
}

/** Sends to an HTTP Event Collector. */
export async function connectSplunk(
  settings: SplunkSettings,
  source: LogSource,
  reportError: ErrorReporter,
): Promise<LogSink> {
  const eventsOf = eventsFor(settings, source);
  const tuning = tuningFrom(withoutEmpty(process.env));
  using undo = new DisposableStack();
  const client = undo.use(await openHttpClient(settings.url, settings.tls));
  if (settings.verifiesConnection) {
    const reply = await client.send({ method: "OPTIONS", path: PATH });
    if (reply.status !== 200) throw systemError(`splunk: failed to verify connection - ${describeReply(reply)}`);
  }
  const send = (events: Buffer[]) => post(client, settings, Buffer.concat(events));
  const queue = new SendQueue({ ...tuning, waitsForRoom: true, retry: UNTIL_ACCEPTED, send, reportError });
  undo.defer(() => queue.close());
  const opened = undo.move();
  return { write: (batch) => queue.add(eventsOf(batch)), flush: () => queue.flush(), close: () => opened.dispose() };
}

/** dockerd takes these from its environment. */
function tuningFrom(env: LogOptions) {
  const count = (name: string) => countOption(env, `SPLUNK_LOGGING_DRIVER_${name}`);
  return {
    delayMs: durationOption(env, "SPLUNK_LOGGING_DRIVER_POST_MESSAGES_FREQUENCY") ?? 5000,
    batch: { items: count("POST_MESSAGES_BATCH_SIZE") ?? 1000, bytes: MAX_REQUEST_BYTES },
    maxItems: (count("BUFFER_MAX") ?? 10_000) + (integerOption(env, "SPLUNK_LOGGING_DRIVER_CHANNEL_SIZE", 0) ?? 4000),
  };
}

async function post(client: HttpClient, { token, gzipLevel, namesChannel }: SplunkSettings, events: Buffer) {
  const headers = {
    Authorization: `Splunk ${token}`,
    ...(gzipLevel !== undefined && { "Content-Encoding": "gzip" }),
    ...(namesChannel && { "X-Splunk-Request-Channel": randomUUID() }),
  };
  const body = gzipLevel === undefined ? events : await promisify(gzip)(events, { level: gzipLevel });
  const reply = await client.send({ method: "POST", path: PATH, headers, body });
  if (reply.status === 200) return;
  throw (REFUSALS.includes(reply.status) ? invalid : systemError)(
    `splunk: failed to send event - ${describeReply(reply)}`,
  );
}

function eventsFor({ format, metadata }: SplunkSettings, source: LogSource): (batch: LogBatch) => Iterable<Buffer> {
  const tag = source.logConfig.Config?.tag === "" ? "" : tagOf(source);
  const attrs = attributesOf(source);
  const pairs = Object.entries(attrs).map(([key, value]) => `${key}=${value} `);
  const rawPrefix = `${tag && `${tag} `}${pairs.join("")}`;
  const host = hostname();

  // Joined as text, so that a line of JSON keeps every digit of its numbers.
  function eventOf(line: string, stream: OutputStream): string {
    if (format === "raw") return JSON.stringify(rawPrefix + line);
    const rest = JSON.stringify({ source: stream, tag: tag || undefined, attrs: pairs.length > 0 ? attrs : undefined });
    return `{"line":${format === "json" && isJson(line) ? line : JSON.stringify(line)},${rest.slice(1)}`;
  }

  return function* (batch) {
    for (const { text, time } of entriesOf(batch)) {
      const line = text.toString();
      // Splunk refuses a blank event, and with it the rest of its request.
      if (format === "raw" && line.trim() === "") continue;
      const rest = JSON.stringify({ time: (Number(time / 1000n) / 1e6).toFixed(6), host, ...metadata });
      yield Buffer.from(`{"event":${eventOf(line, batch.stream)},${rest.slice(1)}`);
    }
  };
}

function isJson(text: string): boolean {
  try {
    parseShortJson(text);
    return true;
  } catch {
    return false;
  }
}
