import { messageOf, systemError } from "#core/lib/errors";
import type { ErrorReporter } from "../error-reporter.ts";
import { type RetryPolicy, retrying } from "./retry.ts";
import type { Transport } from "./transports.ts";

/** A connection that is made when it is needed, and dropped when it fails, for drivers with retry options of their own. */
export class CollectorConnection<Message> {
  readonly #dial: () => Promise<Transport<Message>>;
  readonly #maxAgeMs: number;
  readonly #closed = new AbortController();
  #current: { transport: Transport<Message>; since: number } | undefined;

  constructor(dial: () => Promise<Transport<Message>>, maxAgeMs = Number.POSITIVE_INFINITY) {
    this.#dial = dial;
    this.#maxAgeMs = maxAgeMs;
  }

  async open(): Promise<Transport<Message>> {
    const { signal } = this.#closed;
    signal.throwIfAborted();
    if (this.#current && performance.now() - this.#current.since < this.#maxAgeMs) return this.#current.transport;
    this.#drop();
    const transport = await this.#dial();
    this.#current = { transport, since: performance.now() };
    if (signal.aborted) this.#drop();
    signal.throwIfAborted();
    return transport;
  }

  async send(messages: Iterable<Message>): Promise<void> {
    try {
      await (await this.open()).send(messages);
    } catch (error) {
      this.#drop();
      throw error;
    }
  }

  /** `messages` is called for each attempt. */
  sendWithRetries(messages: () => Iterable<Message>, policy: RetryPolicy, reportError: ErrorReporter): Promise<void> {
    const report = (error: unknown) =>
      reportError(`the log driver cannot send, and will try again: ${messageOf(error)}`);
    return retrying(() => this.send(messages()), policy, this.#closed.signal, report);
  }

  close(): void {
    this.#closed.abort(systemError("the connection to the collector has been closed"));
    this.#drop();
  }

  #drop(): void {
    this.#current?.transport.close();
    this.#current = undefined;
  }
}
