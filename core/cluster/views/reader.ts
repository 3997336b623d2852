import type { Swarm } from "#core/api/swarm";
import type { SwarmNode } from "#core/api/swarm-nodes";
import type { Secret } from "#core/api/swarm-secrets";
import type { Service } from "#core/api/swarm-services";
import { type Task, TaskState } from "#core/api/swarm-tasks";
import { invalid } from "#core/lib/errors";
import { Filters } from "#core/lib/filters";
import { getRecord, nameOf } from "../state/lookup.ts";
import { fingerprintOf, modeOf, roleOf } from "../state/queries.ts";
import { type FileKind, type StoredRecord, swarmOf, type TaskRecord } from "../state/records.ts";
import {
  clusterView,
  desiredStateOf,
  fileView,
  nodeView,
  type StateSnapshot,
  serviceView,
  taskCounts,
  taskView,
} from "./objects.ts";

const byId = <Each extends StoredRecord>(records: Iterable<Each>) =>
  [...records].sort((a, b) => (a.id < b.id ? -1 : 1));

/** IDs and names are matched by their beginnings. */
function passes(filters: Filters<"id" | "name" | "label">, id: string, name: string, labels?: Record<string, string>) {
  return (
    filters.some("id", (prefix) => id.startsWith(prefix)) &&
    filters.some("name", (prefix) => name.toLowerCase().startsWith(prefix.toLowerCase())) &&
    filters.matchesLabels(labels)
  );
}

function checkChoices<Name extends string>(filters: Filters<Name>, name: Name, choices: readonly string[]): void {
  const unknown = filters.get(name).find((value) => !choices.includes(value));
  if (unknown !== undefined) throw invalid(`Invalid ${name} filter: '${unknown}'`);
}

/** Answers the API's questions from a state that was current when the request came. */
export class StateReader {
  readonly #snapshot: StateSnapshot;

  constructor(snapshot: StateSnapshot) {
    this.#snapshot = snapshot;
  }

  swarm(): Swarm {
    const swarm = swarmOf(this.#snapshot.state);
    return { ...clusterView(swarm), JoinTokens: { Worker: swarm.tokens.worker, Manager: swarm.tokens.manager } };
  }

  unlockKey(): string {
    return swarmOf(this.#snapshot.state).unlockKey ?? "";
  }

  node(reference: string): SwarmNode {
    return nodeView(this.#snapshot, getRecord(this.#snapshot.state, "nodes", reference));
  }

  nodes(filters: Filters<"id" | "label" | "membership" | "name" | "node.label" | "role">): SwarmNode[] {
    const { state } = this.#snapshot;
    checkChoices(filters, "role", ["worker", "manager"]);
    checkChoices(filters, "membership", ["accepted", "pending"]);
    const ownLabels = new Filters({ label: filters.get("node.label") });
    return byId(state.nodes.values())
      .filter((node) => passes(filters, node.id, nameOf(state, "nodes", node), node.info.description.Engine.Labels))
      .filter((node) => filters.equals("role", roleOf(node)) && filters.equals("membership", "accepted"))
      .filter((node) => ownLabels.matchesLabels(node.spec.Labels))
      .map((node) => nodeView(this.#snapshot, node));
  }

  service(reference: string, insertDefaults: boolean): Service {
    const { state } = this.#snapshot;
    return serviceView(state, getRecord(state, "services", reference), insertDefaults);
  }

  services(filters: Filters<"id" | "label" | "mode" | "name" | "runtime">, withCounts: boolean): Service[] {
    const { state } = this.#snapshot;
    checkChoices(filters, "mode", ["replicated", "global", "replicated-job", "global-job"]);
    const tasks = withCounts ? Map.groupBy(state.tasks.values(), ({ serviceId }) => serviceId) : undefined;
    return byId(state.services.values())
      .filter(({ id, spec }) => passes(filters, id, spec.Name, spec.Labels))
      .filter(({ spec }) => filters.equals("mode", modeOf(spec)) && filters.equals("runtime", "container"))
      .map((service) => ({
        ...serviceView(state, service, false),
        ServiceStatus: tasks && taskCounts(state, service, tasks.get(service.id) ?? []),
      }));
  }

  task(reference: string): Task {
    const { state } = this.#snapshot;
    return taskView(state, getRecord(state, "tasks", reference));
  }

  /** `label` goes by the service's labels, which is how `docker stack ps` finds a stack's tasks. */
  tasks(
    filters: Filters<"_up-to-date" | "desired-state" | "id" | "label" | "name" | "node" | "runtime" | "service">,
  ): Task[] {
    const { state } = this.#snapshot;
    checkChoices(filters, "desired-state", TaskState.options);
    const owners = new Filters({
      service: filters.get("service").map((reference) => getRecord(state, "services", reference).id),
      node: filters.get("node").map((reference) => getRecord(state, "nodes", reference).id),
    });
    const current = filters.has("_up-to-date")
      ? new Map(state.services.values().map((service) => [service.id, fingerprintOf(service)]))
      : undefined;
    const labelsOf = (task: TaskRecord) => ({
      ...task.spec.ContainerSpec?.Labels,
      ...state.services.get(task.serviceId)?.spec.Labels,
    });
    const matches = (task: TaskRecord) =>
      owners.equals("service", task.serviceId) &&
      owners.equals("node", task.nodeId ?? "") &&
      filters.equals("desired-state", desiredStateOf(task)) &&
      filters.equals("runtime", "container") &&
      (!current || current.get(task.serviceId) === task.fingerprint) &&
      passes(filters, task.id, nameOf(state, "tasks", task), labelsOf(task));
    return byId(state.tasks.values().filter(matches)).map((task) => taskView(state, task));
  }

  file(kind: FileKind, reference: string): Secret {
    return fileView(kind, getRecord(this.#snapshot.state, kind, reference));
  }

  files(kind: FileKind, filters: Filters<"id" | "label" | "name" | "names">): Secret[] {
    return byId(this.#snapshot.state[kind].values())
      .filter(({ id, spec }) => passes(filters, id, spec.Name, spec.Labels) && filters.equals("names", spec.Name))
      .map((file) => fileView(kind, file));
  }
}
