import { hasEnded, isUp, isWanted, overlaysOf } from "../state/queries.ts";
import type { ServiceRecord, TaskRecord } from "../state/records.ts";
import type { BalancerAddresses } from "./balancers.ts";
import { NodeCapacity } from "./capacity.ts";
import { constraintTest, labelAttribute, platformTest } from "./constraints.ts";
import type { SchedulerPass } from "./pass.ts";
import { SpreadTree } from "./spread.ts";

/** Why a node cannot take a task, with the test that it must pass. */
type Requirement = [reason: string, isMet: (node: NodeCapacity) => boolean];

const isPending = (task: TaskRecord) => task.status.State === "pending";

/** Gives each pending task a node and its addresses, or says in its status why it has to wait. */
export function place(pass: SchedulerPass, tasks: readonly TaskRecord[], balancers: BalancerAddresses): void {
  const pending = tasks.filter((task) => isPending(task) && isWanted(task));
  if (pending.length === 0) return;
  const { nodes, services } = pass.draft.state;
  const capacities = new Map(nodes.values().map((node) => [node.id, new NodeCapacity(node)]));
  for (const task of tasks) if (!isPending(task) && !hasEnded(task)) capacities.get(task.nodeId ?? "")?.charge(task);

  for (const group of Map.groupBy(pending, ({ serviceId, fingerprint }) => serviceId + fingerprint).values()) {
    const [sample] = group;
    const service = services.get(sample?.serviceId ?? "");
    if (sample && service) placeTaskGroup(pass, balancers, capacities, { service, sample, group });
  }
}

function placeTaskGroup(
  pass: SchedulerPass,
  balancers: BalancerAddresses,
  capacities: ReadonlyMap<string, NodeCapacity>,
  { service, sample, group }: { service: ServiceRecord; sample: TaskRecord; group: TaskRecord[] },
): void {
  const requirements = requirementsOf(service, sample);
  const hasRoom = (node: NodeCapacity) => requirements.every(([, isMet]) => isMet(node));
  const preferences = (service.spec.TaskTemplate.Placement?.Preferences ?? []).flatMap(
    ({ Spread }) => labelAttribute(Spread.SpreadDescriptor) ?? [],
  );
  const everyNode = [...capacities.values()];
  const spread = new SpreadTree(service.id, sample.nodeId ? [] : everyNode, preferences);
  let shortage: string | undefined;

  for (const task of group) {
    const own = capacities.get(task.nodeId ?? "");
    const chosen = own ? [own].find(hasRoom) : spread.take(hasRoom);
    if (!chosen) {
      shortage = own ? explain([own], requirements) : (shortage ?? explain(everyNode, requirements));
      keepPending(pass, task, shortage);
      continue;
    }
    const addresses = addressesFor(pass, balancers, task, chosen.node.id);
    if (typeof addresses === "string") {
      keepPending(pass, task, addresses);
      continue;
    }
    const resources = chosen.offerFor(task);
    const status = pass.status("assigned", "scheduler assigned task to node");
    const fields = { nodeId: chosen.node.id, addresses, status, resources: resources?.length ? resources : undefined };
    chosen.charge(pass.draft.update("tasks", task, fields));
  }
}

function requirementsOf({ id, spec }: ServiceRecord, task: TaskRecord): Requirement[] {
  const { Placement } = spec.TaskTemplate;
  const [constraints, platform] = [constraintTest(Placement), platformTest(Placement)];
  const volumeDrivers = (task.spec.ContainerSpec?.Mounts ?? []).flatMap(
    ({ VolumeOptions }) => VolumeOptions?.DriverConfig?.Name || [],
  );
  const hasDrivers = ({ node }: NodeCapacity) =>
    volumeDrivers.every((driver) =>
      node.info.description.Engine.Plugins.some(
        ({ Type, Name }) => Type === "Volume" && [driver, `${driver}:latest`].includes(Name),
      ),
    );
  const most = Placement?.MaxReplicas || Number.POSITIVE_INFINITY;
  return [
    ["not available for new tasks", ({ node }) => isUp(node) && node.spec.Availability === "active"],
    ["scheduling constraints not satisfied", ({ node }) => constraints(node)],
    ["unsupported platform", ({ node }) => platform(node)],
    ["missing plugin", hasDrivers],
    ["insufficient resources", (node) => node.offerFor(task) !== undefined],
    ["host-mode port already in use", (node) => node.hasPortsFor(task)],
    ["max replicas per node limit exceed", ({ replicas }) => (replicas.get(id) ?? 0) < most],
  ];
}

function explain(nodes: readonly NodeCapacity[], requirements: readonly Requirement[]): string {
  const byReason = Map.groupBy(nodes, (node) => requirements.find(([, isMet]) => !isMet(node))?.[0]);
  const reasons = [...byReason].map(([text, { length }]) => `${text} on ${length} node${length > 1 ? "s" : ""}`);
  return `no suitable node (${reasons.sort().join("; ")})`;
}

/** Or the reason why there are none. */
function addressesFor(pass: SchedulerPass, balancers: BalancerAddresses, task: TaskRecord, nodeId: string) {
  const addresses: Record<string, string> = {};
  for (const network of overlaysOf(pass.draft.state, task.spec, task.usesIngress)) {
    const address = balancers.need(nodeId, network) && pass.addresses.take(network);
    if (!address) return `network ${network.spec.name} has no free address`;
    addresses[network.id] = address;
  }
  return addresses;
}

function keepPending(pass: SchedulerPass, task: TaskRecord, reason: string): void {
  if (task.status.Err === reason) return;
  pass.draft.update("tasks", task, { status: pass.status("pending", "pending task scheduling", reason) });
}
