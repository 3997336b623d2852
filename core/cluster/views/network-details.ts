import type { NetworkView } from "#core/api/networks";
import { macOf } from "#core/networks/drivers/overlay";
import { withPrefix } from "../state/addresses.ts";
import { isServing, taskNameOf } from "../state/queries.ts";
import type { NetworkRecord, SwarmState } from "../state/records.ts";

/** A node's own endpoint, from which it balances, under the names that dockerd lists it by among the containers. */
export function balancerOf(state: SwarmState, network: NetworkRecord, nodeId: string): NetworkView["Containers"] {
  const { id, spec } = network;
  const own = state.attachments
    .values()
    .find((each) => each.networkId === id && each.nodeId === nodeId && !each.container);
  if (!own) return {};
  const endpoint = {
    Name: `${spec.name}-endpoint`,
    EndpointID: own.id,
    MacAddress: macOf(own.address),
    IPv4Address: withPrefix(network, own.address),
    IPv6Address: "",
  };
  return { [spec.ingress ? "ingress-sbox" : `lb-${spec.name}`]: endpoint };
}

/** The nodes on an overlay network and, when `verbose`, its services with their tasks. */
export function detailsOf(
  state: SwarmState,
  { id, spec }: NetworkRecord,
  verbose: boolean,
): Pick<NetworkView, "Peers" | "Services"> {
  const hostOf = (nodeId = "") => state.nodes.get(nodeId)?.info.dataAddress ?? "";
  const own = [...state.attachments.values()].filter(({ networkId, container }) => networkId === id && !container);
  const Peers = own.length > 0 ? own.map(({ nodeId }) => ({ Name: nodeId, IP: hostOf(nodeId) })) : undefined;
  if (!verbose) return { Peers };

  const serving = Map.groupBy(
    state.tasks.values().filter((task) => id in task.addresses && isServing(task)),
    ({ serviceId }) => serviceId,
  );
  const services = [...state.services.values()].filter(
    (service) => id in service.virtualAddresses || serving.has(service.id),
  );
  const entries = services.map((service) => {
    const ports = service.ports.filter(({ PublishMode }) => spec.ingress && PublishMode === "ingress");
    const Tasks = (serving.get(service.id) ?? []).map((task) => ({
      Name: taskNameOf(service.spec.Name, task),
      EndpointIP: task.addresses[id] ?? "",
      Info: { "Host IP": hostOf(task.nodeId) },
    }));
    const Ports = ports.map(({ TargetPort, PublishedPort }) => `Target: ${TargetPort}, Publish: ${PublishedPort}`);
    return [service.spec.Name, { VIP: service.virtualAddresses[id] ?? "", Ports, Tasks }];
  });
  return { Peers, Services: Object.fromEntries(entries) };
}
