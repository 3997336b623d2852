import { hasEnded, ingressOf, usesIngress } from "../state/queries.ts";
import type { AttachmentRecord, NetworkRecord, TaskRecord } from "../state/records.ts";
import type { SchedulerPass } from "./pass.ts";

/** Gives a node an address of its own on each network that it takes part in, for as long as it does. */
export class BalancerAddresses {
  readonly #pass: SchedulerPass;
  readonly #existing = new Map<string, AttachmentRecord>();
  readonly #needed = new Set<string>();

  constructor(pass: SchedulerPass) {
    this.#pass = pass;
    for (const attachment of pass.draft.state.attachments.values()) {
      if (!attachment.container) this.#existing.set(attachment.nodeId + attachment.networkId, attachment);
    }
  }

  /** False when the network is full. */
  need(nodeId: string, network: NetworkRecord): boolean {
    const key = nodeId + network.id;
    this.#needed.add(key);
    if (this.#existing.has(key)) return true;
    const address = this.#pass.addresses.take(network);
    if (!address) return false;
    this.#existing.set(key, this.#pass.draft.create("attachments", { networkId: network.id, nodeId, address }));
    return true;
  }

  /** After placement: covers the tasks, containers and published ports that there are, and frees what is left. */
  settle(tasks: readonly TaskRecord[]): void {
    const { draft } = this.#pass;
    const { nodes, networks, services, attachments, damaged } = draft.state;
    const needIfThere = (nodeId = "", networkId: string) => {
      const network = networks.get(networkId);
      if (network && nodes.has(nodeId)) this.need(nodeId, network);
    };
    for (const task of tasks) if (!hasEnded(task)) for (const id in task.addresses) needIfThere(task.nodeId, id);
    const release = ({ id, nodeId, networkId }: AttachmentRecord) => {
      if (!damaged.has(nodeId) && !damaged.has(networkId)) draft.remove("attachments", id);
    };
    for (const attachment of attachments.values()) {
      const { nodeId, networkId, container } = attachment;
      if (!container) continue;
      if (nodes.has(nodeId) && networks.has(networkId)) needIfThere(nodeId, networkId);
      else release(attachment);
    }
    const ingress = ingressOf(draft.state);
    if (ingress && services.values().some(({ spec }) => usesIngress(spec))) {
      for (const nodeId of nodes.keys()) this.need(nodeId, ingress);
    }
    for (const [key, attachment] of this.#existing) if (!this.#needed.has(key)) release(attachment);
  }
}
