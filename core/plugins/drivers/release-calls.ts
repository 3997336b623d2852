import type { Logger } from "pino";
import { settlesWithin } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";

/** Enough for a plugin that works, so that what follows comes in order. One that hangs holds others up no longer. */
const WAIT_TIMEOUT_MS = 2000;

/** Calls that release something in a plugin. They run to their deadline, but nobody waits long for them. */
export class ReleaseCalls {
  readonly #log: Logger;
  readonly #pending = new Set<Promise<void>>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Never rejects. */
  async send(what: string, calls: () => Promise<unknown>): Promise<void> {
    const sent: Promise<void> = calls()
      .catch((error: unknown) => this.#log.warn(`cannot ${what}: ${messageOf(error)}`))
      .then(() => void this.#pending.delete(sent));
    this.#pending.add(sent);
    await settlesWithin(sent, WAIT_TIMEOUT_MS);
    this.#pending.delete(sent);
  }

  /** Before a plugin is stopped. */
  async finish(): Promise<void> {
    await settlesWithin(Promise.all(this.#pending), WAIT_TIMEOUT_MS);
  }
}
