import { forbidden, systemError, unauthorized } from "#core/lib/errors";
import type { PeerIdentity } from "../security/certificates.ts";
import type { NodeRecord, SwarmState } from "../state/records.ts";

/** How a node learns that it has been removed. */
export const NOT_A_MEMBER = "this node has been removed from the swarm";

export const isKnown = (state: SwarmState, { nodeId, publicKey }: PeerIdentity): boolean =>
  state.nodes.get(nodeId)?.publicKey === publicKey;

/**
 * Finds the node behind a certificate. A certificate cannot be taken back, so it counts only as far as the node's
 * record still agrees with it: removal and demotion take effect with the next call.
 */
export function authorize(state: SwarmState, peer: PeerIdentity | undefined, needed: "node" | "manager"): NodeRecord {
  if (!peer) throw unauthorized("a valid certificate of this swarm is needed");
  // A node that is told that it was removed stops its tasks.
  if (state.damaged.has(peer.nodeId)) throw systemError(`the record of node ${peer.nodeId} is damaged`);
  const node = state.nodes.get(peer.nodeId);
  if (!node || !isKnown(state, peer)) throw unauthorized(NOT_A_MEMBER);
  if (needed === "manager" && (peer.role !== "manager" || node.spec.Role !== "manager")) {
    throw forbidden(`node ${node.id} is not a manager`);
  }
  return node;
}
