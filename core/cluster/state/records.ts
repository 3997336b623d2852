// What etcd holds. Records are never changed, only replaced. Times are milliseconds since the epoch.
import { randomBytes } from "node:crypto";
import * as z from "zod";
import { StringMap, Strings } from "#core/api/common";
import { SwarmSpec } from "#core/api/swarm";
import { GenericResource, NodeDescription, NodeSpec, SwarmNode } from "#core/api/swarm-nodes";
import { SecretSpec } from "#core/api/swarm-secrets";
import { Service, ServiceSpec } from "#core/api/swarm-services";
import { PortConfig, TaskSpec, TaskState, TaskStatus } from "#core/api/swarm-tasks";
import type { NetworkSpec } from "#core/networks";

const StoredFields = z.object({ id: z.string(), createdAt: z.number(), updatedAt: z.number() });

export interface StoredRecord extends Readonly<z.infer<typeof StoredFields>> {
  /** etcd's revision of the last write. It is not part of the stored value. */
  readonly version: number;
}

type RecordOf<Schema extends z.ZodType> = StoredRecord & Readonly<z.infer<Schema>>;

export type Role = "worker" | "manager";

export const SwarmRecord = StoredFields.extend({
  spec: SwarmSpec,
  authority: z.object({ certificate: z.string(), key: z.string() }),
  tokens: z.object({ worker: z.string(), manager: z.string() }),
  unlockKey: z.string().optional(),
  addressPools: Strings,
  subnetSize: z.number(),
  dataPathPort: z.number(),
});
export type SwarmRecord = RecordOf<typeof SwarmRecord>;

/** What a node says of itself. */
const NodeInfo = z.object({
  description: NodeDescription,
  /** `address:port`, on which it listens while it is a manager. */
  address: z.string(),
  dataAddress: z.string(),
  /** Whether it was given `--cluster-store`. */
  externalStore: z.boolean(),
});
export type NodeInfo = z.infer<typeof NodeInfo>;

export const NodeRecord = StoredFields.extend({
  spec: NodeSpec,
  info: NodeInfo,
  status: SwarmNode.shape.Status,
  /** Its public key. A certificate counts only for this one, so a copy of the CA's key impersonates nobody. */
  publicKey: z.string(),
  /** Names its etcd member. It is new at each promotion, and after a demotion it stays until the member is gone. */
  etcdName: z.string().optional(),
});
export type NodeRecord = RecordOf<typeof NodeRecord>;

const RegistryCredentials = z
  .object({ username: z.string(), password: z.string(), identityToken: z.string(), registryToken: z.string() })
  .partial();

const Rollout = z.object({
  state: Service.shape.UpdateStatus.unwrap().shape.State,
  message: z.string(),
  startedAt: z.number(),
  completedAt: z.number().optional(),
  failures: z.number(),
});
export type Rollout = Readonly<z.infer<typeof Rollout>>;

export const ServiceRecord = StoredFields.extend({
  spec: ServiceSpec,
  credentials: RegistryCredentials.optional(),
  previous: z.object({ spec: ServiceSpec, credentials: RegistryCredentials.optional() }).optional(),
  /** Those of the spec, with the published ports chosen. */
  ports: z.array(PortConfig),
  /** By network ID. */
  virtualAddresses: StringMap,
  rollout: Rollout.optional(),
  job: z.object({ iteration: z.number(), startedAt: z.number() }).optional(),
});
export type ServiceRecord = RecordOf<typeof ServiceRecord>;

export const TaskRecord = StoredFields.extend({
  serviceId: z.string(),
  /** Absent in global services. */
  slot: z.number().optional(),
  /** Counts the tasks of one slot. */
  generation: z.number(),
  nodeId: z.string().optional(),
  spec: TaskSpec,
  /** Of all in the service's spec that a task cannot outlive a change of. */
  fingerprint: z.string(),
  hostPorts: z.array(PortConfig),
  usesIngress: z.boolean(),
  desired: TaskState.extract(["ready", "running", "complete", "shutdown", "remove"]),
  status: TaskStatus,
  /** By network ID. They are free for others once the task has ended. */
  addresses: StringMap,
  resources: z.array(GenericResource).optional(),
  jobIteration: z.number().optional(),
  /** It waits as `ready` until then. */
  startAfter: z.number().optional(),
  runningSince: z.number().optional(),
  /** When its slot was restarted, as far as that counts against the restart policy. */
  restarts: z.array(z.number()).optional(),
  /** A rolling update made it, and watches whether it fails. */
  byUpdate: z.boolean().optional(),
  /** It has ended and is not to be replaced. */
  final: z.boolean().optional(),
});
export type TaskRecord = RecordOf<typeof TaskRecord>;

/** A secret or a config. */
export const FileRecord = StoredFields.extend({ spec: SecretSpec });
export type FileRecord = RecordOf<typeof FileRecord>;
export type FileKind = "secrets" | "configs";

const PoolRequest = z
  .object({ subnet: z.string(), range: z.string(), gateway: z.string(), reserved: StringMap })
  .partial();

export const SwarmNetworkSpec: z.ZodType<NetworkSpec> = z.object({
  name: z.string(),
  driver: z.string(),
  scope: z.string(),
  ipv4: z.boolean(),
  ipv6: z.boolean(),
  internal: z.boolean(),
  attachable: z.boolean(),
  ingress: z.boolean(),
  configOnly: z.boolean(),
  configFrom: z.string(),
  ipam: z.object({ driver: z.string(), options: StringMap.nullable(), requests: z.array(PoolRequest) }),
  options: StringMap,
  labels: StringMap,
});

export const NetworkRecord = StoredFields.extend({
  /** Its IPAM requests all have their subnet and gateway. */
  spec: SwarmNetworkSpec,
  /** VXLAN's network identifier. Absent for `host` and `bridge`, which stand for each node's own. */
  vni: z.number().optional(),
});
export type NetworkRecord = RecordOf<typeof NetworkRecord>;

/** An address on a network that is not a task's or a service's. */
export const AttachmentRecord = StoredFields.extend({
  networkId: z.string(),
  nodeId: z.string(),
  address: z.string(),
  /** Absent for the node's own address, from which it balances. */
  container: z.object({ id: z.string(), names: Strings }).optional(),
});
export type AttachmentRecord = RecordOf<typeof AttachmentRecord>;

export interface RecordTypes {
  swarms: SwarmRecord;
  nodes: NodeRecord;
  services: ServiceRecord;
  tasks: TaskRecord;
  secrets: FileRecord;
  configs: FileRecord;
  networks: NetworkRecord;
  attachments: AttachmentRecord;
}
export type RecordKind = keyof RecordTypes;

export type RecordMaps = { readonly [Each in RecordKind]: ReadonlyMap<string, RecordTypes[Each]> };

export interface SwarmState extends RecordMaps {
  /** By ID, the records that etcd holds but that cannot be read. They are left out, but must not pass for removed. */
  readonly damaged: ReadonlyMap<string, RecordKind>;
}

export type MutableState = { [Each in RecordKind]: Map<string, RecordTypes[Each]> } & {
  damaged: Map<string, RecordKind>;
};

export const emptyState = (): MutableState => ({
  swarms: new Map(),
  nodes: new Map(),
  services: new Map(),
  tasks: new Map(),
  secrets: new Map(),
  configs: new Map(),
  networks: new Map(),
  attachments: new Map(),
  damaged: new Map(),
});

export function swarmOf(state: SwarmState): SwarmRecord {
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
