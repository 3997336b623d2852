import type { SwarmInitRequest, SwarmSpec } from "#core/api/swarm";
import { invalid, unsupported } from "#core/lib/errors";
import { Subnet } from "#core/linux/ip-address";
import type { NetworkSpec } from "#core/networks";
import { newJoinToken, newUnlockKey } from "../security/tokens.ts";
import type { StateDraft } from "../state/draft.ts";
import { requireVersion } from "../state/lookup.ts";
import { type SwarmRecord, swarmOf } from "../state/records.ts";
import { addNetwork } from "./networks.ts";

const SECOND = 1e9;
const HOUR = 3600 * SECOND;
/** What etcd keeps of its log after a snapshot, which no flag changes. */
const ETCD_CATCH_UP_ENTRIES = 5000;

const DEFAULTS: SwarmSpec = {
  Name: "default",
  Labels: {},
  Orchestration: { TaskHistoryRetentionLimit: 5 },
  Raft: {
    SnapshotInterval: 10_000,
    KeepOldSnapshots: 0,
    LogEntriesForSlowFollowers: 500,
    ElectionTick: 10,
    HeartbeatTick: 1,
  },
  Dispatcher: { HeartbeatPeriod: 5 * SECOND },
  CAConfig: { NodeCertExpiry: 90 * 24 * HOUR },
  TaskDefaults: {},
  EncryptionConfig: { AutoLockManagers: false },
};

/** Zero means "as before" for the settings to which it could mean nothing else. */
function mergeSpec(base: SwarmSpec, given: SwarmSpec): SwarmSpec {
  const { ExternalCAs, SigningCACert, SigningCAKey, NodeCertExpiry, ForceRotate } = given.CAConfig;
  if (ExternalCAs?.length) throw unsupported("an external CA is not supported");
  if (SigningCACert || SigningCAKey)
    throw unsupported("a CA of your own (SigningCACert, SigningCAKey) is not supported");
  if (given.Name && given.Name !== "default") throw invalid('swarm spec must be named "default"');
  const raft = (key: keyof SwarmSpec["Raft"]) => given.Raft[key] || base.Raft[key] || 0;
  const spec = {
    ...given,
    Name: "default",
    Orchestration: { ...base.Orchestration, ...given.Orchestration },
    Raft: {
      SnapshotInterval: raft("SnapshotInterval"),
      KeepOldSnapshots: given.Raft.KeepOldSnapshots ?? base.Raft.KeepOldSnapshots,
      LogEntriesForSlowFollowers: raft("LogEntriesForSlowFollowers"),
      ElectionTick: raft("ElectionTick"),
      HeartbeatTick: raft("HeartbeatTick"),
    },
    Dispatcher: { HeartbeatPeriod: given.Dispatcher.HeartbeatPeriod || base.Dispatcher.HeartbeatPeriod || 0 },
    CAConfig: {
      NodeCertExpiry: NodeCertExpiry || base.CAConfig.NodeCertExpiry || 0,
      ForceRotate: ForceRotate || base.CAConfig.ForceRotate,
    },
  };
  const { ElectionTick, HeartbeatTick, LogEntriesForSlowFollowers } = spec.Raft;
  if (ElectionTick < 5 * HeartbeatTick || ElectionTick > 500)
    throw invalid("ElectionTick must be from five times HeartbeatTick to 500");
  if (LogEntriesForSlowFollowers > ETCD_CATCH_UP_ENTRIES) {
    throw invalid(`LogEntriesForSlowFollowers cannot be more than ${ETCD_CATCH_UP_ENTRIES}, which is what etcd keeps`);
  }
  if (spec.CAConfig.NodeCertExpiry < HOUR) throw invalid("minimum certificate expiry time is 1h");
  const { HeartbeatPeriod } = spec.Dispatcher;
  if (HeartbeatPeriod < SECOND / 10 || HeartbeatPeriod > HOUR)
    throw invalid("the heartbeat period must be from 100ms to 1h");
  return spec;
}

interface SwarmUpdate {
  version: number;
  spec: SwarmSpec;
  rotateWorkerToken: boolean;
  rotateManagerToken: boolean;
  rotateManagerUnlockKey: boolean;
}

export function updateSwarm(draft: StateDraft, update: SwarmUpdate): void {
  const swarm = swarmOf(draft.state);
  requireVersion(swarm, update.version);
  // SDKs rotate keys and tokens with an empty body, which must not turn locking off.
  const rotates = update.rotateManagerUnlockKey || update.rotateWorkerToken || update.rotateManagerToken;
  const locks = update.spec.EncryptionConfig.AutoLockManagers || (rotates && !!swarm.unlockKey);
  const spec = mergeSpec(swarm.spec, { ...update.spec, EncryptionConfig: { AutoLockManagers: locks } });
  if (spec.CAConfig.ForceRotate !== swarm.spec.CAConfig.ForceRotate)
    throw unsupported("rotating the swarm's CA is not supported");
  const { tokens, authority } = swarm;
  draft.update("swarms", swarm, {
    spec,
    tokens: {
      worker: update.rotateWorkerToken ? newJoinToken(authority.certificate) : tokens.worker,
      manager: update.rotateManagerToken ? newJoinToken(authority.certificate) : tokens.manager,
    },
    unlockKey: locks ? (!update.rotateManagerUnlockKey && swarm.unlockKey) || newUnlockKey() : undefined,
  });
}

const plainNetwork = (name: string, driver: string): NetworkSpec => ({
  name,
  driver,
  scope: "swarm",
  ipv4: true,
  ipv6: false,
  internal: false,
  attachable: false,
  ingress: name === "ingress",
  configOnly: false,
  configFrom: "",
  ipam: { driver: "default", options: null, requests: [] },
  options: {},
  labels: {},
});

/** The records that a new swarm begins with, but for its first node. */
export function createSwarmRecords(
  draft: StateDraft,
  request: SwarmInitRequest,
  authority: SwarmRecord["authority"],
): SwarmRecord {
  const AutoLockManagers = request.AutoLockManagers || request.Spec.EncryptionConfig.AutoLockManagers;
  const subnetSize = request.SubnetSize || 24;
  const dataPathPort = request.DataPathPort || 4789;
  if (subnetSize > 29) throw invalid(`subnet size is out of range: ${subnetSize}`);
  if (dataPathPort < 1024 || dataPathPort > 49_151)
    throw invalid(`Datapath port number is not in valid range (1024-49151) : ${dataPathPort}`);
  const addressPools = request.DefaultAddrPool.length > 0 ? request.DefaultAddrPool : ["10.0.0.0/8"];
  for (const text of addressPools) {
    const pool = Subnet.parse(text);
    if (pool?.family !== 4)
      throw invalid(`invalid default address pool ${JSON.stringify(text)}: expected an IPv4 subnet`);
    if (pool.prefixLength > subnetSize)
      throw invalid(`the address pool ${text} is smaller than one subnet (/${subnetSize})`);
  }
  const swarm = draft.create("swarms", {
    spec: mergeSpec(DEFAULTS, { ...request.Spec, EncryptionConfig: { AutoLockManagers } }),
    authority,
    tokens: { worker: newJoinToken(authority.certificate), manager: newJoinToken(authority.certificate) },
    unlockKey: AutoLockManagers ? newUnlockKey() : undefined,
    addressPools,
    subnetSize,
    dataPathPort,
  });
  addNetwork(draft, plainNetwork("ingress", "overlay"), swarm);
  for (const name of ["host", "bridge"]) draft.create("networks", { spec: plainNetwork(name, name) });
  return swarm;
}
