import type { Logger } from "pino";

const TICK_MS = 100;
const STALL_MS = 500;
const MAX_LISTED = 10;

/** Measures how late the event loop is, and logs each stall with the requests that may have caused it. */
export class EventLoopMonitor {
  readonly #log: Logger;
  readonly #listeners: ((delayMs: number) => void)[] = [];
  /** In the order in which they began. Those that have ended stay until the next tick. */
  readonly #requests = new Set<{ name: string }>();
  #ended: { name: string }[] = [];
  #tickedAt = performance.now();
  #cpuMs = threadCpuMs();

  constructor(log: Logger) {
    this.#log = log;
    setInterval(() => this.#tick(), TICK_MS).unref();
  }

  /** Called from the loop, ten times a second while it turns. */
  onTick(listener: (delayMs: number) => void): void {
    this.#listeners.push(listener);
  }

  /** Counts a request as running until the result is disposed of. */
  track(name: string): Disposable {
    const request = { name };
    this.#requests.add(request);
    return { [Symbol.dispose]: () => void this.#ended.push(request) };
  }

  #tick(): void {
    const [now, cpuMs] = [performance.now(), threadCpuMs()];
    const delayMs = Math.max(now - this.#tickedAt - TICK_MS, 0);
    if (delayMs >= STALL_MS) {
      // With little CPU time the thread was blocked in a call, or the host did not let it run.
      const fields = { durationMs: Math.round(delayMs), cpuMs: Math.round(cpuMs - this.#cpuMs) };
      const newest = Array.from(this.#requests, ({ name }) => name).slice(-MAX_LISTED);
      this.#log.warn({ ...fields, openRequests: this.#requests.size, newest }, "the event loop stalled");
    }
    [this.#tickedAt, this.#cpuMs] = [now, cpuMs];
    for (const request of this.#ended.splice(0)) this.#requests.delete(request);
    for (const listener of this.#listeners) listener(delayMs);
  }
}

function threadCpuMs(): number {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}
