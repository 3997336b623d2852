import { NEVER } from "#core/api/common";
import { KeyedMutex } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import type { LogEntry } from "#core/logs";
import type { LocalEngine } from "../config.ts";
import { ABANDONED_MS, matchesLogQuery } from "../manager/log-broker.ts";
import type { LeaderClient } from "../rpc/leader-client.ts";
import type { Assignment, LogLine } from "../rpc/protocol.ts";
import type { TaskRunner } from "./task-runner.ts";

const MAX_BYTES_PER_CALL = 512 * 1024;
/** Stands for a line's ID, time and attributes. */
const LINE_OVERHEAD = 200;

type LogRequest = Assignment["logs"][number];

interface Subscription {
  abort: AbortController;
  /** The tasks whose logs are being sent, or have been. */
  begun: Set<string>;
}

/** Sends the leader the logs of this node's tasks that clients have asked for. */
export class LogPublisher {
  readonly #engine: LocalEngine;
  readonly #leaderClient: LeaderClient;
  readonly #subscriptions = new Map<string, Subscription>();
  readonly #mutex = new KeyedMutex();

  constructor(engine: LocalEngine, leaderClient: LeaderClient) {
    this.#engine = engine;
    this.#leaderClient = leaderClient;
  }

  serve(requests: readonly LogRequest[], runners: readonly TaskRunner[]): void {
    for (const [id, { abort }] of this.#subscriptions) {
      if (requests.some((request) => request.id === id)) continue;
      abort.abort();
      this.#subscriptions.delete(id);
    }
    for (const request of requests) {
      const known = this.#subscriptions.get(request.id);
      if (known && !request.follow) continue;
      const subscription = known ?? { abort: new AbortController(), begun: new Set() };
      this.#subscriptions.set(request.id, subscription);
      const fresh = runners.filter(
        ({ assigned: { task } }) => matchesLogQuery(request, task) && !subscription.begun.has(task.id),
      );
      for (const { assigned } of fresh) subscription.begun.add(assigned.task.id);
      void this.#send(request, fresh, subscription.abort);
    }
  }

  async #send(request: LogRequest, runners: readonly TaskRunner[], abort: AbortController): Promise<void> {
    const outcomes = await Promise.allSettled(runners.map((runner) => this.#sendOne(request, runner, abort)));
    const problem = outcomes.flatMap((outcome) => (outcome.status === "rejected" ? messageOf(outcome.reason) : []))[0];
    // This fails when the reader or the leader has gone, and then the client has its own error.
    if (!request.follow) await this.#publish(request, { lines: [], done: true, problem }, abort).catch(() => {});
  }

  async #sendOne(request: LogRequest, runner: TaskRunner, abort: AbortController): Promise<void> {
    const { containers, logs } = this.#engine;
    const hasStarted = () => (runner.container?.state.startedAt ?? NEVER) !== NEVER;
    if (request.follow) await runner.changed.until(() => hasStarted() || runner.isOver, abort.signal);
    if (!runner.container || !hasStarted()) return;
    const options = { ...request, since: request.since === undefined ? undefined : BigInt(request.since) };
    for await (const entries of logs.entries(containers.logSourceOf(runner.container), options, abort.signal)) {
      for (const lines of batchesOf(runner.assigned.task.id, entries))
        await this.#publish(request, { lines, done: false }, abort);
    }
  }

  /** One call at a time, however many tasks there are. */
  #publish({ id }: LogRequest, part: { lines: LogLine[]; done: boolean; problem?: string }, abort: AbortController) {
    return this.#mutex.run(id, async () => {
      const isRead = await this.#leaderClient.call(
        "publishLogs",
        { id, ...part },
        { signal: abort.signal, timeoutMs: ABANDONED_MS },
      );
      if (!isRead) abort.abort();
    });
  }
}

function* batchesOf(taskId: string, entries: readonly LogEntry[]): Generator<LogLine[]> {
  const batch: LogLine[] = [];
  let bytes = 0;
  for (const { stream, time, text, attributes } of entries) {
    batch.push({ taskId, stream, time: `${time}`, text: text.toString("base64"), attributes });
    bytes += text.length + LINE_OVERHEAD;
    if (bytes < MAX_BYTES_PER_CALL) continue;
    yield batch.splice(0);
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}
