import type { ClusterInfo } from "#core/api/swarm";
import type { SwarmNode } from "#core/api/swarm-nodes";
import type { Secret } from "#core/api/swarm-secrets";
import type { Service, ServiceSpec } from "#core/api/swarm-services";
import type { Task } from "#core/api/swarm-tasks";
import { tlsInfoOf } from "../security/certificate-authority.ts";
import { withPrefix } from "../state/addresses.ts";
import {
  DEFAULT_STOP_GRACE,
  isGlobal,
  isoTime,
  isRunning,
  isUp,
  isWanted,
  restartPolicyOf,
  withUpdateDefaults,
} from "../state/queries.ts";
import {
  type FileKind,
  type FileRecord,
  type NodeRecord,
  type ServiceRecord,
  type StoredRecord,
  type SwarmRecord,
  type SwarmState,
  swarmOf,
  type TaskRecord,
} from "../state/records.ts";

// Records as the API shows them.

/** The state, and who leads and is reachable. */
export interface StateSnapshot {
  readonly state: SwarmState;
  readonly leaderId: string | undefined;
  readonly liveManagers: ReadonlySet<string>;
}

const headOf = ({ id, version, createdAt, updatedAt }: StoredRecord) => ({
  ID: id,
  Version: { Index: version },
  CreatedAt: isoTime(createdAt),
  UpdatedAt: isoTime(updatedAt),
});

export const clusterView = (swarm: SwarmRecord): ClusterInfo => ({
  ...headOf(swarm),
  Spec: swarm.spec,
  TLSInfo: tlsInfoOf(swarm),
  RootRotationInProgress: false,
  DefaultAddrPool: swarm.addressPools,
  SubnetSize: swarm.subnetSize,
  DataPathPort: swarm.dataPathPort,
});

export function nodeView({ state, leaderId, liveManagers }: StateSnapshot, node: NodeRecord): SwarmNode {
  const Reachability = liveManagers.has(node.id) ? "reachable" : "unreachable";
  return {
    ...headOf(node),
    Spec: node.spec,
    Description: { ...node.info.description, TLSInfo: tlsInfoOf(swarmOf(state)) },
    Status: node.status,
    ManagerStatus: node.etcdName
      ? { Leader: node.id === leaderId || undefined, Reachability, Addr: node.info.address }
      : undefined,
  };
}

export const fileView = (kind: FileKind, file: FileRecord): Secret => ({
  ...headOf(file),
  Spec: kind === "secrets" ? { ...file.spec, Data: undefined } : file.spec,
});

function withDefaults(spec: ServiceSpec, isJob: boolean): ServiceSpec {
  const { TaskTemplate: template } = spec;
  return {
    ...spec,
    TaskTemplate: {
      Resources: {},
      Placement: {},
      ...template,
      ContainerSpec: template.ContainerSpec && {
        StopGracePeriod: DEFAULT_STOP_GRACE,
        DNSConfig: {},
        ...template.ContainerSpec,
      },
      RestartPolicy: restartPolicyOf(template),
    },
    UpdateConfig: isJob ? undefined : withUpdateDefaults(spec.UpdateConfig),
    RollbackConfig: isJob ? spec.RollbackConfig : withUpdateDefaults(spec.RollbackConfig),
  };
}

function addressesIn(state: SwarmState, addresses: Readonly<Record<string, string>>) {
  return Object.entries(addresses).flatMap(([networkId, address]) => {
    const network = state.networks.get(networkId);
    return network ? { network, address: withPrefix(network, address) } : [];
  });
}

export function serviceView(state: SwarmState, service: ServiceRecord, insertDefaults: boolean): Service {
  const { spec, ports, rollout, job } = service;
  const virtual = addressesIn(state, service.virtualAddresses);
  return {
    ...headOf(service),
    Spec: insertDefaults ? withDefaults(spec, job !== undefined) : spec,
    PreviousSpec: service.previous?.spec,
    Endpoint: {
      Spec: spec.EndpointSpec ?? {},
      Ports: ports.length > 0 ? ports : undefined,
      VirtualIPs:
        virtual.length > 0
          ? virtual.map(({ network, address }) => ({ NetworkID: network.id, Addr: address }))
          : undefined,
    },
    UpdateStatus: rollout && {
      State: rollout.state,
      StartedAt: isoTime(rollout.startedAt),
      CompletedAt: rollout.completedAt ? isoTime(rollout.completedAt) : undefined,
      Message: rollout.message,
    },
    JobStatus: job && { JobIteration: { Index: job.iteration }, LastExecution: isoTime(job.startedAt) },
  };
}

export function taskCounts(
  state: SwarmState,
  { spec, job }: ServiceRecord,
  all: readonly TaskRecord[],
): Service["ServiceStatus"] {
  const tasks = all.filter(({ jobIteration }) => jobIteration === job?.iteration);
  const CompletedTasks = job ? tasks.filter(({ status }) => status.State === "complete").length : 0;
  const { Replicated, ReplicatedJob } = spec.Mode;
  return {
    RunningTasks: tasks.filter((task) => isRunning(task) && isUp(state.nodes.get(task.nodeId ?? ""))).length,
    DesiredTasks: isGlobal(spec)
      ? new Set(tasks.filter(isWanted).map(({ nodeId }) => nodeId)).size
      : (Replicated?.Replicas ?? ReplicatedJob?.MaxConcurrent ?? 0),
    CompletedTasks,
  };
}

/** A job's task is meant to run to its end. */
export const desiredStateOf = ({ desired, jobIteration }: TaskRecord): Task["DesiredState"] =>
  desired === "running" && jobIteration !== undefined ? "complete" : desired;

export function taskView(state: SwarmState, task: TaskRecord): Task {
  const attachments = addressesIn(state, task.addresses).map(({ network, address }) => {
    const { name, labels, ingress, scope } = network.spec;
    return {
      Network: { ...headOf(network), Spec: { Name: name, Labels: labels, Ingress: ingress, Scope: scope } },
      Addresses: [address],
    };
  });
  return {
    ...headOf(task),
    Labels: {},
    Spec: { ...task.spec, Runtime: undefined },
    ServiceID: task.serviceId,
    Slot: task.slot,
    NodeID: task.nodeId,
    Status: task.status,
    DesiredState: desiredStateOf(task),
    NetworksAttachments: attachments.length > 0 ? attachments : undefined,
    GenericResources: task.resources,
    Volumes: null,
    JobIteration: task.jobIteration === undefined ? undefined : { Index: task.jobIteration },
  };
}
