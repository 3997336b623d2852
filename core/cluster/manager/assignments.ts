import type { LoadBalancedService } from "#core/networks/drivers/overlay";
import { managersIn } from "../commands/nodes.ts";
import type { AssignedNetwork, AssignedTask, Assignment, ManagerContact } from "../rpc/protocol.ts";
import {
  digestOf,
  fileIdsOf,
  hasEnded,
  isServing,
  isUp,
  isWanted,
  milliseconds,
  overlaysOf,
  taskNameOf,
} from "../state/queries.ts";
import {
  type AttachmentRecord,
  type NetworkRecord,
  type SwarmState,
  swarmOf,
  type TaskRecord,
} from "../state/records.ts";

export const contactsIn = (state: SwarmState): ManagerContact[] =>
  managersIn(state).map(({ id, info, publicKey, etcdName = "" }) => ({
    nodeId: id,
    address: info.address,
    publicKey,
    seat: etcdName,
  }));

/** What each node is to know of one state. The work that nodes share is done once. */
export class Assignments {
  readonly #state: SwarmState;
  readonly #common: Pick<Assignment, "managers" | "heartbeatMs">;
  readonly #tasksByNode: Map<string | undefined, TaskRecord[]>;
  readonly #attachmentsByNode: Map<string, AttachmentRecord[]>;
  readonly #networks = new Map<string, { network: AssignedNetwork; digest: string }>();

  constructor(state: SwarmState) {
    this.#state = state;
    this.#common = {
      managers: contactsIn(state),
      heartbeatMs: milliseconds(swarmOf(state).spec.Dispatcher.HeartbeatPeriod),
    };
    this.#tasksByNode = Map.groupBy(state.tasks.values(), ({ nodeId, status }) =>
      status.State === "pending" ? undefined : nodeId,
    );
    this.#attachmentsByNode = Map.groupBy(state.attachments.values(), ({ nodeId }) => nodeId);
  }

  /** Changes when the node has something new to act on. Its own reports are not that. */
  tagOf(nodeId: string, logs: Assignment["logs"]): string {
    return digestOf([
      this.#common,
      this.#tasksByNode.get(nodeId)?.map(({ id, desired }) => id + desired),
      this.#attachmentsByNode.get(nodeId)?.map(({ version }) => version),
      this.#networksOf(nodeId).map(({ digest }) => digest),
      logs.map(({ id }) => id),
    ]);
  }

  of(nodeId: string, logs: Assignment["logs"]): Assignment {
    const tasks = this.#tasksByNode.get(nodeId) ?? [];
    const files: Assignment["files"] = {};
    for (const task of tasks.filter(mayStart)) {
      for (const kind of ["secrets", "configs"] as const) {
        for (const id of fileIdsOf(task.spec)[kind]) {
          const file = this.#state[kind].get(id);
          if (file) files[id] = file.spec;
        }
      }
    }
    return {
      ...this.#common,
      tasks: tasks.map((task) => assignedTask(this.#state, task)),
      files,
      networks: this.#networksOf(nodeId).map(({ network }) => network),
      attachments: this.#attachmentsByNode.get(nodeId)?.filter(({ container }) => container) ?? [],
      logs,
    };
  }

  #networksOf(nodeId: string) {
    const own = this.#attachmentsByNode.get(nodeId)?.filter(({ container }) => !container) ?? [];
    return own.flatMap(({ networkId }) => {
      const record = this.#state.networks.get(networkId);
      if (record && !this.#networks.has(networkId)) {
        const network = assignedNetwork(this.#state, record);
        this.#networks.set(networkId, { network, digest: digestOf(network) });
      }
      return this.#networks.get(networkId) ?? [];
    });
  }
}

const mayStart = (task: TaskRecord) => isWanted(task) && !hasEnded(task);

function assignedTask(state: SwarmState, task: TaskRecord): AssignedTask {
  const service = state.services.get(task.serviceId);
  const ingress = task.usesIngress
    ? overlaysOf(state, { ForceUpdate: 0 }, true).map(({ id }) => ({ Target: id, DriverOpts: undefined }))
    : [];
  return {
    task,
    service: { name: service?.spec.Name ?? task.serviceId, labels: service?.spec.Labels ?? {} },
    credentials: mayStart(task) ? service?.credentials : undefined,
    networks: [...ingress, ...(task.spec.Networks ?? [])].map(({ Target: id, DriverOpts: options }) => ({
      id,
      name: state.networks.get(id)?.spec.name ?? id,
      address: task.addresses[id],
      options,
    })),
  };
}

function assignedNetwork(state: SwarmState, { id, spec }: NetworkRecord): AssignedNetwork {
  const tasks = [...state.tasks.values().filter((task) => id in task.addresses && !hasEnded(task))];
  const attachments = [...state.attachments.values().filter(({ networkId }) => networkId === id)];
  const addressOf = (task: TaskRecord) => task.addresses[id] ?? "";
  const holders = [
    ...tasks.map((task) => ({ address: addressOf(task), nodeId: task.nodeId ?? "" })),
    ...attachments.map(({ address, nodeId, container }) => ({ address, nodeId, balances: !container })),
  ];
  const peers = holders.flatMap((holder) => {
    const via = state.nodes.get(holder.nodeId)?.info.dataAddress;
    return via ? { ...holder, via } : [];
  });

  const names = new Map<string, string[]>();
  const name = (text: string, addresses: string[]) => {
    const key = text.toLowerCase();
    if (!spec.ingress && addresses.length > 0) names.set(key, [...(names.get(key) ?? []), ...addresses]);
  };
  const balancing: LoadBalancedService[] = [];
  // Any node may attach a container under any name, so none may take a service's, even while that has no task.
  const reserved = new Set<string>();
  // A running task with an error has turned unhealthy, and is being stopped.
  const serving = Map.groupBy(
    tasks.filter((task) => isServing(task) && !task.status.Err && isUp(state.nodes.get(task.nodeId ?? ""))),
    ({ serviceId }) => serviceId,
  );
  for (const service of state.services.values()) {
    const own = serving.get(service.id) ?? [];
    const [address, targets] = [service.virtualAddresses[id], own.map(addressOf)];
    const attached = service.spec.TaskTemplate.Networks?.find(({ Target }) => Target === id);
    for (const task of own) name(taskNameOf(service.spec.Name, task), [addressOf(task)]);
    for (const alias of new Set(attached ? [service.spec.Name, ...(attached.Aliases ?? [])] : [])) {
      name(alias, address ? [address] : targets);
      name(`tasks.${alias}`, targets);
      reserved.add(alias.toLowerCase()).add(`tasks.${alias}`.toLowerCase());
    }
    if (!address) continue;
    const ports = service.ports
      .filter(({ PublishMode }) => spec.ingress && PublishMode === "ingress")
      .map(({ Protocol, PublishedPort = 0, TargetPort }) => ({
        protocol: Protocol || "tcp",
        published: PublishedPort,
        target: TargetPort,
      }));
    balancing.push({ address, targets, ports });
  }
  for (const key of names.keys()) reserved.add(key);
  for (const { address, container } of attachments) {
    for (const text of container?.names ?? []) if (!reserved.has(text.toLowerCase())) name(text, [address]);
  }
  return { id, spec, dataPathPort: swarmOf(state).dataPathPort, peers, names: [...names], balancing };
}
