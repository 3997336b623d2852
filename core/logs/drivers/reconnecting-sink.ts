import { unlessAborted } from "#core/lib/concurrency";
import type { LogBatch } from "../batch.ts";
import type { LogSink } from "./driver.ts";

const RECONNECT_DELAY_MS = 1000;

/** A driver's sink that is connected again when it breaks, so that a collector's restart does not end the logging. */
export class ReconnectingSink implements LogSink {
  readonly #connect: () => Promise<LogSink>;
  readonly #closed = new AbortController();
  #sink: LogSink | undefined;
  #failure: { error: unknown; at: number } | undefined;

  constructor(connect: () => Promise<LogSink>) {
    this.#connect = connect;
  }

  /** Without this, the first `write` connects. */
  async open(): Promise<LogSink> {
    const { signal } = this.#closed;
    signal.throwIfAborted();
    if (this.#failure && performance.now() - this.#failure.at < RECONNECT_DELAY_MS) throw this.#failure.error;
    const connecting = this.#connect().then((sink) => {
      if (signal.aborted) sink.close();
      else this.#sink = sink;
      return sink;
    });
    return unlessAborted(connecting, signal).catch((error: unknown) => {
      this.#failure = { error, at: performance.now() };
      throw error;
    });
  }

  async write(batch: LogBatch): Promise<void> {
    // A connection that has died shows it only when it is used, so the batch gets a second try on a new one.
    if (this.#sink) await this.#send(this.#sink, batch).catch(async () => this.#send(await this.open(), batch));
    else await this.#send(await this.open(), batch);
  }

  async flush(): Promise<void> {
    await this.#sink?.flush?.();
  }

  close(): void {
    this.#closed.abort(new Error("it was still busy after the container had exited"));
    this.#drop();
  }

  async #send(sink: LogSink, batch: LogBatch): Promise<void> {
    try {
      await unlessAborted(sink.write(batch), this.#closed.signal);
    } catch (error) {
      this.#drop();
      throw error;
    }
  }

  #drop(): void {
    this.#sink?.close();
    this.#sink = undefined;
  }
}
