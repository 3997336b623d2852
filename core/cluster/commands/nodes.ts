import { randomBytes } from "node:crypto";
import type { NodeSpec } from "#core/api/swarm-nodes";
import { invalid } from "#core/lib/errors";
import type { StateDraft } from "../state/draft.ts";
import { getRecord, requireVersion } from "../state/lookup.ts";
import { isUp } from "../state/queries.ts";
import type { NodeInfo, NodeRecord, SwarmState } from "../state/records.ts";

/** What only the leader knows. */
export interface Leadership {
  nodeId: string;
  /** The managers whose leases are alive. */
  liveManagers: ReadonlySet<string>;
}

export const newEtcdName = (): string => randomBytes(6).toString("hex");

export const managersIn = (state: SwarmState): NodeRecord[] =>
  [...state.nodes.values()].filter(({ etcdName }) => etcdName);

/** Managers must all keep the state in the same place. */
export function requireSameStore(state: SwarmState, { nodeId }: Leadership, info: NodeInfo): void {
  const external = state.nodes.get(nodeId)?.info.externalStore;
  if (info.externalStore === external) return;
  throw invalid(`a manager of this swarm must run ${external ? "with" : "without"} --cluster-store, as the others do`);
}

const stillDemoting = ({ id }: NodeRecord) => invalid(`node ${id} is still being demoted; try again in a moment`);

function checkDemotion(state: SwarmState, node: NodeRecord, { liveManagers }: Leadership): void {
  const others = managersIn(state).filter(({ id, spec }) => id !== node.id && spec.Role === "manager");
  if (others.length === 0) throw invalid("attempting to demote the last manager of the swarm");
  const reachable = others.filter(({ id }) => liveManagers.has(id)).length;
  // Without a member of its own, it takes nothing away from those that are left but a spare.
  if (reachable > (node.info.externalStore ? 0 : others.length / 2) || (reachable > 0 && !liveManagers.has(node.id)))
    return;
  throw invalid("can't remove member from the raft: this would result in a loss of quorum");
}

export function updateNode(
  draft: StateDraft,
  { reference, version, spec }: { reference: string; version: number; spec: NodeSpec },
  leadership: Leadership,
): void {
  const node = getRecord(draft.state, "nodes", reference);
  requireVersion(node, version);
  if (!spec.Role) throw invalid('invalid Role: ""');
  if (!spec.Availability) throw invalid('invalid Availability: ""');
  let { etcdName } = node;
  if (spec.Role === "worker" && node.spec.Role === "manager") checkDemotion(draft.state, node, leadership);
  if (spec.Role === "manager" && node.spec.Role === "worker") {
    if (etcdName) throw stillDemoting(node);
    requireSameStore(draft.state, leadership, node.info);
    etcdName = newEtcdName();
  }
  draft.update("nodes", node, { spec, etcdName });
}

export function removeNode(draft: StateDraft, { reference, force }: { reference: string; force: boolean }): void {
  const node = getRecord(draft.state, "nodes", reference);
  if (node.spec.Role === "manager") {
    throw invalid(
      `node ${node.id} is a cluster manager and is a member of the raft cluster. It must be demoted to worker before removal`,
    );
  }
  // Its record is what lets its etcd member through, and the quorum may still count on that.
  if (node.etcdName) throw stillDemoting(node);
  if (isUp(node) && !force) throw invalid(`node ${node.id} is not down and can't be removed`);
  draft.remove("nodes", node.id);
}

/** After `--force-new-cluster`, which has made etcd forget the other members. */
export function demoteOthers(draft: StateDraft, { nodeId }: { nodeId: string }): void {
  for (const node of managersIn(draft.state)) {
    if (node.id !== nodeId)
      draft.update("nodes", node, { spec: { ...node.spec, Role: "worker" }, etcdName: undefined });
  }
}
