import { NEVER } from "#core/api/common";
import { KeyedMutex } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import type { LogEntry } from "#core/logs";
import type { Engine } from "../config.ts";
import { ABANDONED_MS, isAskedFor } from "../manager/log-broker.ts";
import type { LeaderLink } from "../rpc/leader-client.ts";
import type { Assignment, LogLine } from "../rpc/protocol.ts";
import type { TaskRunner } from "./task-runner.ts";

const MOST_BYTES_A_CALL = 512 * 1024;
/** Stands for a line's ID, time and attributes. */
const LINE_OVERHEAD = 200;

type Request = Assignment["logs"][number];

interface Feed {
  ending: AbortController;
  /** The tasks whose logs are being sent, or have been. */
  begun: Set<string>;
}

/** Sends the leader the logs of this node's tasks that clients have asked for. */
export class LogFeeds {
  readonly #engine: Engine;
  readonly #link: LeaderLink;
  readonly #feeds = new Map<string, Feed>();
  readonly #queue = new KeyedMutex();

  constructor(engine: Engine, link: LeaderLink) {
    this.#engine = engine;
    this.#link = link;
  }

  serve(requests: readonly Request[], runners: readonly TaskRunner[]): void {
    for (const [id, { ending }] of this.#feeds) {
      if (requests.some((request) => request.id === id)) continue;
      ending.abort();
      this.#feeds.delete(id);
    }
    for (const request of requests) {
      const known = this.#feeds.get(request.id);
      if (known && !request.follow) continue;
      const feed = known ?? { ending: new AbortController(), begun: new Set() };
      this.#feeds.set(request.id, feed);
      const fresh = runners.filter(({ assigned: { task } }) => isAskedFor(request, task) && !feed.begun.has(task.id));
      for (const { assigned } of fresh) feed.begun.add(assigned.task.id);
      void this.#send(request, fresh, feed.ending);
    }
  }

  async #send(request: Request, runners: readonly TaskRunner[], ending: AbortController): Promise<void> {
    const outcomes = await Promise.allSettled(runners.map((runner) => this.#sendOne(request, runner, ending)));
    const problem = outcomes.flatMap((outcome) => (outcome.status === "rejected" ? messageOf(outcome.reason) : []))[0];
    if (!request.follow) await this.#publish(request, { lines: [], done: true, problem }, ending).catch(() => {});
  }

  async #sendOne(request: Request, runner: TaskRunner, ending: AbortController): Promise<void> {
    const { containers, logs } = this.#engine;
    const hasStarted = () => (runner.container?.state.startedAt ?? NEVER) !== NEVER;
    if (request.follow) await runner.changed.until(() => hasStarted() || runner.isOver, ending.signal);
    if (!runner.container || !hasStarted()) return;
    const options = { ...request, since: request.since === undefined ? undefined : BigInt(request.since) };
    for await (const entries of logs.entries(containers.logSourceOf(runner.container), options, ending.signal)) {
      for (const lines of batchesOf(runner.assigned.task.id, entries))
        await this.#publish(request, { lines, done: false }, ending);
    }
  }

  /** One call at a time, however many tasks there are. */
  #publish({ id }: Request, part: { lines: LogLine[]; done: boolean; problem?: string }, ending: AbortController) {
    return this.#queue.run(id, async () => {
      const isRead = await this.#link.call(
        "publishLogs",
        { id, ...part },
        { signal: ending.signal, timeoutMs: ABANDONED_MS },
      );
      if (!isRead) ending.abort();
    });
  }
}

function* batchesOf(taskId: string, entries: readonly LogEntry[]): Generator<LogLine[]> {
  const batch: LogLine[] = [];
  let bytes = 0;
  for (const { stream, time, text, attributes } of entries) {
    batch.push({ taskId, stream, time: `${time}`, text: text.toString("base64"), attributes });
    bytes += text.length + LINE_OVERHEAD;
    if (bytes < MOST_BYTES_A_CALL) continue;
    yield batch.splice(0);
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}
