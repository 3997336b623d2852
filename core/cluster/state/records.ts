import { randomBytes } from "node:crypto";
import type { SwarmSpec } from "#core/api/swarm";
import type { GenericResource, NodeDescription, NodeSpec, SwarmNode } from "#core/api/swarm-nodes";
import type { SecretSpec } from "#core/api/swarm-secrets";
import type { Service, ServiceSpec } from "#core/api/swarm-services";
import type { PortConfig, TaskSpec, TaskState, TaskStatus } from "#core/api/swarm-tasks";
import type { NetworkSpec } from "#core/networks";
import type { Credentials } from "#core/registry";

// What etcd holds. Records are never changed, only replaced. Times are milliseconds since the epoch.

export interface Stored {
  readonly id: string;
  /** etcd's revision of the last write. It is not part of the stored value. */
  readonly version: number;
  readonly createdAt: number;
  readonly updatedAt: number;
}

export type Role = "worker" | "manager";

export interface SwarmRecord extends Stored {
  readonly spec: SwarmSpec;
  readonly authority: { readonly certificate: string; readonly key: string };
  readonly tokens: Readonly<Record<Role, string>>;
  readonly unlockKey?: string;
  readonly addressPools: string[];
  readonly subnetSize: number;
  readonly dataPathPort: number;
}

/** What a node says of itself. */
export interface NodeFacts {
  readonly description: NodeDescription;
  /** `address:port`, on which it listens while it is a manager. */
  readonly address: string;
  readonly dataAddress: string;
  /** Whether it was given `--cluster-store`. */
  readonly externalStore: boolean;
}

export interface NodeRecord extends Stored {
  readonly spec: NodeSpec;
  readonly facts: NodeFacts;
  readonly status: SwarmNode["Status"];
  /** Its public key. A certificate counts only for this one, so a copy of the CA's key impersonates nobody. */
  readonly publicKey: string;
  /** Names its etcd member. It is new at each promotion, and after a demotion it stays until the member is gone. */
  readonly seat?: string;
}

export interface ServiceRecord extends Stored {
  readonly spec: ServiceSpec;
  readonly credentials?: Credentials;
  readonly previous?: { readonly spec: ServiceSpec; readonly credentials?: Credentials };
  /** Those of the spec, with the published ports chosen. */
  readonly ports: PortConfig[];
  /** By network ID. */
  readonly virtualAddresses: Readonly<Record<string, string>>;
  readonly rollout?: Rollout;
  readonly job?: { readonly iteration: number; readonly startedAt: number };
}

export interface Rollout {
  readonly state: NonNullable<Service["UpdateStatus"]>["State"];
  readonly message: string;
  readonly startedAt: number;
  readonly completedAt?: number;
  readonly failures: number;
}

export interface TaskRecord extends Stored {
  readonly serviceId: string;
  /** Absent in global services. */
  readonly slot?: number;
  /** Counts the tasks of one slot. */
  readonly generation: number;
  readonly nodeId?: string;
  readonly spec: TaskSpec;
  /** Of all in the service's spec that a task cannot outlive a change of. */
  readonly fingerprint: string;
  readonly hostPorts: PortConfig[];
  readonly usesIngress: boolean;
  readonly desired: Extract<TaskState, "ready" | "running" | "complete" | "shutdown" | "remove">;
  readonly status: TaskStatus;
  /** By network ID. They are free for others once the task has ended. */
  readonly addresses: Readonly<Record<string, string>>;
  readonly resources?: GenericResource[];
  readonly jobIteration?: number;
  /** It waits as `ready` until then. */
  readonly startAfter?: number;
  readonly runningSince?: number;
  /** When its slot was restarted, as far as that counts against the restart policy. */
  readonly restarts?: number[];
  /** A rolling update made it, and watches whether it fails. */
  readonly byUpdate?: boolean;
  /** It has ended and is not to be replaced. */
  readonly final?: boolean;
}

/** A secret or a config. */
export interface FileRecord extends Stored {
  readonly spec: SecretSpec;
}
export type FileKind = "secrets" | "configs";

export interface NetworkRecord extends Stored {
  /** Its IPAM requests all have their subnet and gateway. */
  readonly spec: NetworkSpec;
  /** VXLAN's network identifier. Absent for `host` and `bridge`, which stand for each node's own. */
  readonly vni?: number;
}

/** An address on a network that is not a task's or a service's. */
export interface AttachmentRecord extends Stored {
  readonly networkId: string;
  readonly nodeId: string;
  readonly address: string;
  /** Absent for the node's own address, from which it balances. */
  readonly container?: { readonly id: string; readonly names: string[] };
}

export interface Records {
  swarms: SwarmRecord;
  nodes: NodeRecord;
  services: ServiceRecord;
  tasks: TaskRecord;
  secrets: FileRecord;
  configs: FileRecord;
  networks: NetworkRecord;
  attachments: AttachmentRecord;
}
export type Kind = keyof Records;

export type State = { readonly [Each in Kind]: ReadonlyMap<string, Records[Each]> };

export const emptyState = (): { [Each in Kind]: Map<string, Records[Each]> } => ({
  swarms: new Map(),
  nodes: new Map(),
  services: new Map(),
  tasks: new Map(),
  secrets: new Map(),
  configs: new Map(),
  networks: new Map(),
  attachments: new Map(),
});

export function swarmOf(state: State): SwarmRecord {
  const [swarm] = state.swarms.values();
  if (!swarm) throw new Error("the cluster store holds no swarm");
  return swarm;
}

export const base36 = (bytes: Buffer, digits: number): string =>
  BigInt(`0x${bytes.toString("hex")}`)
    .toString(36)
    .padStart(digits, "0")
    .slice(-digits);

/** 25 letters and digits, as clients expect of a swarm's objects. */
export const newId = (): string => base36(randomBytes(20), 25);
