import { Condition } from "#core/lib/concurrency";
import { conflict, unavailable } from "#core/lib/errors";
import type { Assignment, LogQuery, Replies, RequestOf } from "../rpc/protocol.ts";
import { isUp } from "../state/queries.ts";
import { newId, type TaskRecord } from "../state/records.ts";
import type { StateReplica } from "../state/replica.ts";

const READ_WAIT_MS = 1000;
/** Every node is told of each one, and each holds a call's lines for a reader that is slow. */
const MAX_SUBSCRIPTIONS = 256;
/** A subscription that nobody has read for this long has lost its manager. */
export const ABANDONED_MS = 300_000;

interface Subscription {
  query: LogQuery;
  /** The nodes that have yet to say that they are done. */
  awaited: Set<string>;
  /** The nodes whose lines wait to be taken. */
  publishing: Set<string>;
  lines: Replies["readLogs"]["lines"];
  problems: string[];
  expiry: NodeJS.Timeout;
}

export const matchesLogQuery = ({ kind, target }: LogQuery, { id, serviceId }: TaskRecord): boolean =>
  target === (kind === "tasks" ? id : serviceId);

/** Passes log lines from the nodes that run a service to the manager that a client asked. */
export class LogBroker {
  /** Rises whenever a subscription opens or closes. */
  revision = 0;
  readonly #replica: StateReplica;
  readonly #subscriptions = new Map<string, Subscription>();
  readonly #changed = new Condition();

  constructor(replica: StateReplica) {
    this.#replica = replica;
  }

  requestsFor(nodeId: string): Assignment["logs"] {
    const asked = [...this.#subscriptions].filter(([, { query, awaited }]) => query.follow || awaited.has(nodeId));
    return asked.map(([id, { query }]) => ({ ...query, id }));
  }

  open(query: LogQuery): string {
    if (this.#subscriptions.size >= MAX_SUBSCRIPTIONS) {
      throw conflict(`the swarm is already sending ${MAX_SUBSCRIPTIONS} service or task logs`);
    }
    const id = newId();
    const tasks = this.#replica.state.tasks
      .values()
      .filter((task) => matchesLogQuery(query, task) && task.status.State !== "pending");
    const awaited = new Set(tasks.map(({ nodeId = "" }) => nodeId));
    const expiry = setTimeout(() => this.close(id), ABANDONED_MS).unref();
    this.#subscriptions.set(id, { query, awaited, publishing: new Set(), lines: [], problems: [], expiry });
    this.#notifyChange();
    return id;
  }

  /** Resolves once the lines have been read, so a slow client slows the nodes instead of filling memory. */
  async publish(
    nodeId: string,
    { id, lines, done, problem }: RequestOf<"publishLogs">,
    disconnected: AbortSignal,
  ): Promise<boolean> {
    const subscription = this.#subscriptions.get(id);
    const isRead = () => !this.#subscriptions.has(id) || subscription?.lines.length === 0;
    if (!subscription) return false;
    if (subscription.publishing.has(nodeId)) throw conflict("this node's earlier lines have not been read yet");
    subscription.publishing.add(nodeId);
    const isTaken = await this.#changed.until(isRead, disconnected);
    subscription.publishing.delete(nodeId);
    if (!isTaken) return false;
    for (const line of lines) {
      const task = this.#replica.state.tasks.get(line.taskId);
      if (task?.nodeId !== nodeId || !matchesLogQuery(subscription.query, task)) continue;
      subscription.lines.push({ ...line, nodeId, serviceId: task.serviceId });
    }
    if (done && subscription.awaited.delete(nodeId) && problem) subscription.problems.push(problem);
    this.#changed.notify();
    return this.#subscriptions.has(id);
  }

  async read(id: string, disconnected: AbortSignal): Promise<Replies["readLogs"]> {
    const subscription = this.#subscriptions.get(id);
    if (!subscription) throw unavailable("the swarm's leader has changed, or the log was left unread for too long");
    const { query, awaited, lines, problems, expiry } = subscription;
    expiry.refresh();
    for (const nodeId of awaited) {
      if (isUp(this.#replica.state.nodes.get(nodeId))) continue;
      awaited.delete(nodeId);
      problems.push(`node ${nodeId} is not available`);
    }
    const isDone = () => !query.follow && awaited.size === 0;
    await this.#changed.until(() => lines.length > 0 || isDone(), disconnected, READ_WAIT_MS);
    const reply = { lines: lines.splice(0), done: isDone(), problems };
    this.#changed.notify();
    return reply;
  }

  close(id: string): undefined {
    clearTimeout(this.#subscriptions.get(id)?.expiry);
    if (this.#subscriptions.delete(id)) this.#notifyChange();
  }

  closeAll(): void {
    for (const id of this.#subscriptions.keys()) this.close(id);
  }

  #notifyChange(): void {
    this.revision++;
    this.#changed.notify();
    this.#replica.changed.notify();
  }
}
