import { createHash } from "node:crypto";
import type { ServiceSpec, UpdateConfig } from "#core/api/swarm-services";
import type { TaskSpec, TaskState } from "#core/api/swarm-tasks";
import type { NetworkRecord, NodeRecord, Role, ServiceRecord, SwarmState, TaskRecord } from "./records.ts";

// The questions that several parts of the cluster ask of records.

const SECOND = 1e9;
const ENDINGS: ReadonlySet<TaskState> = new Set(["complete", "shutdown", "failed", "rejected", "remove", "orphaned"]);

export const milliseconds = (nanoseconds = 0): number => nanoseconds / 1e6;
export const isoTime = (time: number): string => new Date(time).toISOString();

const isEnding = (state: TaskState): boolean => ENDINGS.has(state);
export const hasEnded = ({ status }: TaskRecord): boolean => isEnding(status.State);
export const isWanted = ({ desired }: TaskRecord): boolean => desired === "running" || desired === "ready";
export const isRunning = ({ status }: TaskRecord): boolean => status.State === "running";
export const isServing = (task: TaskRecord): boolean => isRunning(task) && isWanted(task);

export const isUp = (node: NodeRecord | undefined): boolean => node?.status.State === "ready";
/** The role that a node has now. Its spec says `worker` a moment sooner, while its etcd member is being removed. */
export const roleOf = (node: NodeRecord): Role => (node.etcdName ? "manager" : "worker");

export const isJob = ({ Mode }: ServiceSpec): boolean => Boolean(Mode.ReplicatedJob ?? Mode.GlobalJob);
export const isGlobal = ({ Mode }: ServiceSpec): boolean => Boolean(Mode.Global ?? Mode.GlobalJob);

export function modeOf(spec: ServiceSpec): string {
  return `${isGlobal(spec) ? "global" : "replicated"}${isJob(spec) ? "-job" : ""}`;
}

export const usesIngress = ({ EndpointSpec }: ServiceSpec): boolean =>
  EndpointSpec?.Ports?.some(({ PublishMode }) => PublishMode === "ingress") ?? false;

export const ingressOf = (state: SwarmState): NetworkRecord | undefined =>
  state.networks.values().find(({ spec }) => spec.ingress);

/** The overlay networks that a task of this spec is on. */
export function overlaysOf(state: SwarmState, { Networks = [] }: TaskSpec, withIngress: boolean): NetworkRecord[] {
  const networks = [
    withIngress ? ingressOf(state) : undefined,
    ...Networks.map(({ Target }) => state.networks.get(Target)),
  ];
  return networks.flatMap((network) => (network?.vni ? network : []));
}

export const fileIdsOf = ({ ContainerSpec }: TaskSpec) => ({
  secrets: ContainerSpec?.Secrets?.map(({ SecretID }) => SecretID) ?? [],
  configs: ContainerSpec?.Configs?.map(({ ConfigID }) => ConfigID) ?? [],
});

export const taskNameOf = (serviceName: string, { slot, nodeId, id }: TaskRecord): string =>
  `${serviceName}.${slot ?? nodeId}.${id}`;

export const DEFAULT_STOP_GRACE = 10 * SECOND;

export function restartPolicyOf({ RestartPolicy: given }: TaskSpec) {
  return { Delay: 5 * SECOND, MaxAttempts: 0, ...given, Condition: given?.Condition || "any" };
}

export function withUpdateDefaults(given: UpdateConfig | undefined) {
  return {
    Parallelism: 1,
    MaxFailureRatio: 0,
    ...given,
    FailureAction: given?.FailureAction || "pause",
    Monitor: given?.Monitor || 5 * SECOND,
    Order: given?.Order || "stop-first",
  };
}

/** With keys in order and without empty values, so that clients which spell one spec differently agree. */
function canonical(value: unknown): unknown {
  if (Array.isArray(value)) return value.length > 0 ? value.map((item) => canonical(item) ?? null) : undefined;
  if (typeof value !== "object" || value === null) return value === false ? undefined : value;
  const entries = Object.entries(value)
    .map(([key, item]) => [key, canonical(item)] as const)
    .filter(([, item]) => item !== undefined);
  return entries.length > 0 ? entries.sort(([a], [b]) => (a < b ? -1 : 1)) : undefined;
}

export const digestOf = (value: unknown): string =>
  createHash("sha256")
    .update(JSON.stringify(value) ?? "")
    .digest("base64url")
    .slice(0, 22);

export const isEquivalent = (a: unknown, b: unknown): boolean =>
  JSON.stringify(canonical(a)) === JSON.stringify(canonical(b));

/** The CLI sorts these at every update. */
const UNORDERED = ["Mounts", "Secrets", "Configs", "Ulimits", "CapabilityAdd", "CapabilityDrop", "Groups"] as const;
const sorted = (items: readonly unknown[] = []) => items.map((item) => JSON.stringify(canonical(item))).sort();

/** Placement is left out: a task whose node still suits it need not move. */
export function fingerprintOf({ spec, job }: ServiceRecord): string {
  const { ContainerSpec: container, Placement: _, Runtime: __, ...rest } = spec.TaskTemplate;
  // `docker service update` sends back the defaults that inspect filled in, which must not count as a change.
  const template = {
    ...rest,
    RestartPolicy: { Window: 0, ...restartPolicyOf(spec.TaskTemplate) },
    ContainerSpec: {
      StopGracePeriod: DEFAULT_STOP_GRACE,
      OomScoreAdj: 0,
      ...container,
      ...Object.fromEntries(UNORDERED.map((key) => [key, sorted(container?.[key])])),
      Init: `${container?.Init}`,
    },
  };
  return digestOf(canonical([template, sorted(spec.EndpointSpec?.Ports), job?.iteration]));
}
