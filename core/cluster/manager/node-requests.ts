import { TaskState } from "#core/api/swarm-tasks";
import { forbidden, invalid } from "#core/lib/errors";
import { type Leadership, newEtcdName, requireSameStore } from "../commands/nodes.ts";
import type { RequestOf } from "../rpc/protocol.ts";
import { checkPublicKey } from "../security/certificate-authority.ts";
import { isSameToken } from "../security/tokens.ts";
import { AddressAllocator } from "../state/addresses.ts";
import type { StateDraft } from "../state/draft.ts";
import { getRecord } from "../state/lookup.ts";
import { hasEnded } from "../state/queries.ts";
import {
  type AttachmentRecord,
  type NodeInfo,
  type NodeRecord,
  type Role,
  type SwarmState,
  swarmOf,
} from "../state/records.ts";

// The changes that nodes themselves may ask for. Each touches only what is the asking node's.

const rankOf = (state: TaskState) => TaskState.options.indexOf(state);

export const hostOf = ({ address }: NodeInfo): string => address.replace(/^\[|\]?:\d+$/g, "");

export function roleFor(state: SwarmState, token: string): Role {
  const { tokens } = swarmOf(state);
  const role = (["worker", "manager"] as const).find((each) => isSameToken(tokens[each], token));
  if (!role) throw invalid("A valid join token is necessary to join this cluster");
  return role;
}

export function addNode(
  draft: StateDraft,
  role: Role,
  { publicKey, facts: info, availability }: Omit<RequestOf<"join">, "token">,
): NodeRecord {
  return draft.create("nodes", {
    spec: { Labels: {}, Role: role, Availability: availability || "active" },
    info,
    status: { State: "unknown", Addr: hostOf(info) },
    publicKey,
    etcdName: role === "manager" ? newEtcdName() : undefined,
  });
}

export function acceptJoin(draft: StateDraft, request: RequestOf<"join">, leadership: Leadership): NodeRecord {
  const role = roleFor(draft.state, request.token);
  checkPublicKey(request.publicKey);
  if (role === "manager") requireSameStore(draft.state, leadership, request.facts);
  return addNode(draft, role, request);
}

export function markDown(draft: StateDraft, nodeId: string, Message: string): void {
  const node = draft.state.nodes.get(nodeId);
  if (node && node.status.State !== "down")
    draft.update("nodes", node, { status: { ...node.status, State: "down", Message } });
}

/** A task only moves forward, and only by the word of its own node. */
export function recordStatuses(draft: StateDraft, nodeId: string, { statuses }: RequestOf<"report">): void {
  for (const { id, status } of statuses) {
    const task = draft.state.tasks.get(id);
    if (task?.nodeId !== nodeId || task.status.State === "pending" || hasEnded(task)) continue;
    const rank = rankOf(status.State);
    if (rank < rankOf(task.status.State) || rank > rankOf("rejected")) continue;
    if (status.State === task.status.State && status.Err === task.status.Err) continue;
    // By the leader's clock, as are the times that it is compared with.
    const runningSince = task.runningSince ?? (status.State === "running" ? draft.now : undefined);
    draft.update("tasks", task, { status, runningSince });
  }
}

export function attach(draft: StateDraft, nodeId: string, request: RequestOf<"attach">): AttachmentRecord {
  const { state } = draft;
  const network = getRecord(state, "networks", request.network);
  if (!network.spec.attachable)
    throw forbidden(
      `Could not attach to network ${network.spec.name}: network ${network.spec.name} not manually attachable`,
    );
  const container = { id: request.containerId, names: request.names };
  const known = state.attachments
    .values()
    .find((each) => each.nodeId === nodeId && each.networkId === network.id && each.container?.id === container.id);
  if (known && (request.address ?? known.address) === known.address)
    return draft.update("attachments", known, { container });
  if (known) draft.remove("attachments", known.id);
  const addresses = new AddressAllocator(state);
  const address = request.address ? addresses.takeExactly(network, request.address) : addresses.take(network);
  if (!address) throw invalid(`network ${network.spec.name} has no free address`);
  return draft.create("attachments", { networkId: network.id, nodeId, address, container });
}

export function detach(draft: StateDraft, nodeId: string, id: string): void {
  const attachment = draft.state.attachments.get(id);
  if (attachment?.nodeId === nodeId && attachment.container) draft.remove("attachments", id);
}
