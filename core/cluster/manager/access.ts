import { forbidden, unauthorized } from "#core/lib/errors";
import type { Bearer } from "../security/certificates.ts";
import type { NodeRecord, State } from "../state/records.ts";

/** How a node learns that it has been removed. */
export const NOT_A_MEMBER = "this node has been removed from the swarm";

export const isKnown = (state: State, { nodeId, publicKey }: Bearer): boolean =>
  state.nodes.get(nodeId)?.publicKey === publicKey;

/**
 * Finds the node behind a certificate. A certificate cannot be taken back, so it counts only as far as the node's
 * record still agrees with it: removal and demotion take effect with the next call.
 */
export function authorize(state: State, bearer: Bearer | undefined, needed: "node" | "manager"): NodeRecord {
  if (!bearer) throw unauthorized("a valid certificate of this swarm is needed");
  const node = state.nodes.get(bearer.nodeId);
  if (!node || !isKnown(state, bearer)) throw unauthorized(NOT_A_MEMBER);
  if (needed === "manager" && (bearer.role !== "manager" || node.spec.Role !== "manager")) {
    throw forbidden(`node ${node.id} is not a manager`);
  }
  return node;
}
