import { randomInt } from "node:crypto";
import { conflict, forbidden, invalid } from "#core/lib/errors";
import { formatAddress, Subnet } from "#core/linux/ip-address";
import { firstFreeSubnet, type NetworkSpec } from "#core/networks";
import { VNI_OPTION } from "#core/networks/drivers/overlay";
import { subnetsOf } from "../state/addresses.ts";
import type { StateDraft } from "../state/draft.ts";
import { getRecord, recordsNamed } from "../state/lookup.ts";
import { hasEnded, ingressOf, isWanted, overlaysOf, usesIngress } from "../state/queries.ts";
import { type NetworkRecord, type SwarmRecord, type SwarmState, swarmOf } from "../state/records.ts";

const VNI = { first: 4097, limit: 2 ** 24 };

export const createNetwork = (draft: StateDraft, { spec }: { spec: NetworkSpec }): string =>
  addNetwork(draft, spec, swarmOf(draft.state));

/** Gives the network its subnets, gateways and VXLAN ID. */
export function addNetwork(draft: StateDraft, spec: NetworkSpec, swarm: SwarmRecord): string {
  const { state } = draft;
  if (recordsNamed(state, "networks", spec.name).length > 0)
    throw conflict(`network with name ${spec.name} already exists`);
  const ingress = ingressOf(state);
  if (spec.ingress && ingress) throw conflict(`ingress network (${ingress.id}) is already present`);

  const taken = [...state.networks.values()].flatMap(subnetsOf);
  const pools = swarm.addressPools.map((base) => ({ base, size: swarm.subnetSize }));
  const requests = (spec.ipam.requests.length > 0 ? spec.ipam.requests : [{}]).map((request) => {
    const subnet = request.subnet ? Subnet.of(request.subnet) : firstFreeSubnet(pools, taken);
    if (!subnet) throw invalid("all predefined address pools have been fully subnetted");
    const clash = taken.find((other) => other.overlaps(subnet));
    if (clash) throw forbidden(`invalid pool request: Pool overlaps with other one on this address space (${clash})`);
    taken.push(subnet);
    return { ...request, subnet: `${subnet}`, gateway: request.gateway ?? formatAddress(4, subnet.first + 1n) };
  });
  const vni = vniFor(state, spec.options[VNI_OPTION]);
  const options = { ...spec.options, [VNI_OPTION]: `${vni}` };
  return draft.create("networks", { spec: { ...spec, options, ipam: { ...spec.ipam, requests } }, vni }).id;
}

function vniFor(state: SwarmState, wanted: string | undefined): number {
  const used = new Set(state.networks.values().map(({ vni }) => vni));
  if (wanted) {
    if (!/^[1-9]\d*$/.test(wanted) || Number(wanted) >= VNI.limit)
      throw invalid(`${VNI_OPTION} must be one number below ${VNI.limit}`);
    if (used.has(Number(wanted))) throw forbidden(`the VXLAN ID ${wanted} is in use`);
    return Number(wanted);
  }
  // At random, since nodes may still have a removed network's interface when the next one is made.
  for (;;) {
    const vni = randomInt(VNI.first, VNI.limit);
    if (!used.has(vni)) return vni;
  }
}

/** Who keeps a network from being removed. */
export function userOf(state: SwarmState, network: NetworkRecord): string | undefined {
  const service = state.services
    .values()
    .find(({ spec }) => overlaysOf(state, spec.TaskTemplate, usesIngress(spec)).includes(network));
  if (service) return `service ${service.id}`;
  const task = state.tasks
    .values()
    .find(
      (task) => network.id in task.addresses && isWanted(task) && !hasEnded(task) && state.services.has(task.serviceId),
    );
  if (task) return `task ${task.id}`;
  const attachment = state.attachments
    .values()
    .find(({ networkId, container }) => networkId === network.id && container);
  return attachment && `container ${attachment.container?.names[0]} on node ${attachment.nodeId}`;
}

export function removeNetwork(draft: StateDraft, { reference }: { reference: string }): void {
  const network = getRecord(draft.state, "networks", reference);
  if (!network.vni) throw forbidden(`${network.spec.name} is a pre-defined network and cannot be removed`);
  const user = userOf(draft.state, network);
  if (user && network.spec.ingress) throw forbidden(`ingress network cannot be removed because ${user} depends on it`);
  if (user) throw forbidden(`network ${network.id} is in use by ${user}`);
  draft.remove("networks", network.id);
}
