import { LONGEST_TIMER_MS } from "#core/lib/concurrency";
import { hasCode, ignoreCodes, messageOf, withContext } from "#core/lib/errors";
import type { Pattern } from "#core/lib/filters";
import { pauses } from "#core/lib/limits";
import { entriesOf } from "../../batch.ts";
import type { ErrorReporter } from "../../error-reporter.ts";
import type { LogSink } from "../driver.ts";
import { UNTIL_ACCEPTED } from "../retry.ts";
import { SendQueue } from "../send-queue.ts";
import { type ClientSettings, CloudWatchClient } from "./client.ts";
import { EventAssembler, type LogEvent } from "./events.ts";

/** CloudWatch's limits for one call. */
const BATCH = { items: 10_000, bytes: 1024 * 1024 };
const MAX_BATCH_SPAN_MS = 24 * 3_600_000;

export interface CloudWatchSettings extends ClientSettings {
  group: string;
  createsGroup: boolean;
  createsStream: boolean;
  /** Matches the first line of an event of several. */
  eventStart: Pattern | undefined;
  flushIntervalMs: number;
  /** Besides the batch that is being sent. */
  maxBufferedEvents: number;
  /** The start then does not wait for the stream to be created. */
  isNonBlocking: boolean;
}

export async function connectCloudWatch(
  settings: CloudWatchSettings,
  name: string,
  reportError: ErrorReporter,
): Promise<LogSink> {
  const client = await CloudWatchClient.open(settings);
  const stream = new LogStream(client, settings, name, reportError);
  const created = stream.create();
  if (settings.isNonBlocking) created.catch((error: unknown) => reportError(messageOf(error)));
  else {
    await created.catch((error: unknown) => {
      client.close();
      throw error;
    });
  }
  const queue = new SendQueue<LogEvent>({
    maxItems: settings.maxBufferedEvents + BATCH.items,
    batch: BATCH,
    delayMs: settings.flushIntervalMs,
    waitsForRoom: true,
    retry: UNTIL_ACCEPTED,
    send: (events) => stream.put(events),
    reportError,
  });
  const assembler = new EventAssembler(settings.eventStart);
  // The last event before a silence has no next one to end it.
  const expiry = setTimeout(
    () => void queue.add(assembler.takePending()),
    Math.min(settings.flushIntervalMs, LONGEST_TIMER_MS),
  );
  return {
    async write(batch) {
      const pause = pauses();
      for (const entry of entriesOf(batch)) {
        const before = assembler.pending;
        const events = assembler.add(batch.stream, entry);
        if (assembler.pending !== before) expiry.refresh();
        await queue.add(events);
        await pause();
      }
    },
    async flush() {
      await queue.add(assembler.takeAll());
      await queue.flush();
    },
    close() {
      clearTimeout(expiry);
      queue.close();
      client.close();
    },
  };
}

class LogStream {
  readonly #client: CloudWatchClient;
  readonly #settings: CloudWatchSettings;
  readonly #key: { logGroupName: string; logStreamName: string };
  readonly #reportError: ErrorReporter;
  #exists = false;

  constructor(client: CloudWatchClient, settings: CloudWatchSettings, name: string, reportError: ErrorReporter) {
    this.#client = client;
    this.#settings = settings;
    this.#key = { logGroupName: settings.group, logStreamName: name };
    this.#reportError = reportError;
  }

  async create(): Promise<void> {
    const { group, createsGroup, createsStream } = this.#settings;
    if (this.#exists || !createsStream) return;
    const create = (action: string, request: object) =>
      this.#client.call(action, request).catch(ignoreCodes("ResourceAlreadyExistsException"));
    try {
      await create("CreateLogStream", this.#key).catch(async (error: unknown) => {
        if (!createsGroup || !hasCode(error, "ResourceNotFoundException")) throw error;
        await create("CreateLogGroup", { logGroupName: group });
        await create("CreateLogStream", this.#key);
      });
    } catch (error) {
      throw withContext("failed to create Cloudwatch log stream", error);
    }
    this.#exists = true;
  }

  async put(events: LogEvent[]): Promise<void> {
    await this.create();
    const inOrder = events
      .map(({ message, timestamp }) => ({ message, timestamp }))
      .sort((a, b) => a.timestamp - b.timestamp);
    const first = inOrder[0]?.timestamp ?? 0;
    try {
      for (const logEvents of Map.groupBy(inOrder, ({ timestamp }) =>
        Math.floor((timestamp - first) / MAX_BATCH_SPAN_MS),
      ).values()) {
        const { rejectedLogEventsInfo } = await this.#client.call("PutLogEvents", { ...this.#key, logEvents });
        if (rejectedLogEventsInfo) this.#reportError("CloudWatch has refused events as too old or too new");
      }
    } catch (error) {
      // Someone has deleted it, and the next attempt makes it again.
      if (hasCode(error, "ResourceNotFoundException")) this.#exists = false;
      throw error;
    }
  }
}
