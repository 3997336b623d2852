import type { NetworkCreateRequest, NetworkView } from "#core/api/networks";
import { conflict, forbidden, invalid, isKind, notFound, unsupported } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import { familyOf } from "#core/linux/ip-address";
import {
  GATEWAY_BRIDGE,
  type Network,
  type NetworkSpec,
  type Networks,
  networkViewOf,
  OptionReader,
  poolRequestOf,
} from "#core/networks";
import { OVERLAY_OPTIONS } from "#core/networks/drivers/overlay";
import type { ArgumentsOf, ResultOf } from "../commands/commands.ts";
import { userOf } from "../commands/networks.ts";
import type { LocalNode } from "../membership/local-node.ts";
import { findRecord } from "../state/lookup.ts";
import { isoTime } from "../state/queries.ts";
import { emptyState, type NetworkRecord, type SwarmState } from "../state/records.ts";
import { balancerOf, detailsOf } from "./network-details.ts";

type Admin = Networks["admin"];
type Write = <Name extends "createNetwork" | "removeNetwork">(
  name: Name,
  given: ArgumentsOf<Name>,
) => Promise<ResultOf<Name>>;

const MAX_SUBNETS = 64;

const asNetwork = ({ id, createdAt, spec }: NetworkRecord): Network => ({
  ...spec,
  id,
  created: isoTime(createdAt),
  pools: [],
});

/** The Network operations on a node of a swarm, where a network is the engine's own or the swarm's. */
export class SwarmNetworks {
  readonly #local: Networks;
  readonly #localNode: LocalNode;
  readonly #write: Write;

  constructor(local: Networks, localNode: LocalNode, write: Write) {
    this.#local = local;
    this.#localNode = localNode;
    this.#write = write;
  }

  async create(request: NetworkCreateRequest): ReturnType<Admin["create"]> {
    const isSwarms = !request.ConfigOnly && (request.Driver === "overlay" || request.Scope === "swarm");
    const taken = isSwarms
      ? this.#local.networkStore.named(request.Name)?.scope === "local"
      : this.#overlays(await this.#state()).some(({ spec }) => spec.name === request.Name);
    if (taken) throw conflict(`network with name ${request.Name} already exists`);
    if (!isSwarms) return this.#local.admin.create(request);
    return { id: await this.#write("createNetwork", { spec: overlaySpecOf(request) }), warning: warningFor(request) };
  }

  async inspect(reference: string, scope?: string, verbose = false): Promise<NetworkView> {
    const local = this.#local.networkStore.find(reference);
    if (scope === "local" || (local?.scope === "local" && scope !== "swarm") || !this.#localNode.manager) {
      return this.#local.admin.inspect(reference, scope);
    }
    const state = await this.#state();
    const record = findRecord(state, "networks", reference);
    if (!record || (scope && scope !== "swarm")) throw notFound(`network ${reference} not found`);
    const view = networkViewOf(asNetwork(record), this.#local.connections.liveOn(record.id));
    return {
      ...view,
      Containers: { ...view.Containers, ...balancerOf(state, record, this.#localNode.identity.credentials.nodeId) },
      ...detailsOf(state, record, verbose),
    };
  }

  async list(...[filters, options]: Parameters<Admin["list"]>): Promise<NetworkView[]> {
    const state = await this.#state();
    const views = this.#local.admin.list(filters, options, this.#overlays(state).map(asNetwork));
    if (state.swarms.size === 0) return views;
    // The copy of a removed network lingers while its last containers stop.
    return views.flatMap((view) => {
      const record = state.networks.get(view.Id);
      if (view.Scope !== "swarm") return view;
      if (!record || (filters.boolean("dangling") && userOf(state, record))) return [];
      return { ...networkViewOf(asNetwork(record), []), Containers: view.Containers };
    });
  }

  async remove(reference: string): Promise<void> {
    const { networkStore: catalog, admin } = this.#local;
    const local = catalog.find(reference);
    if (local?.name === GATEWAY_BRIDGE && catalog.all().some(({ ingress }) => ingress)) {
      throw forbidden(`network ${GATEWAY_BRIDGE} is in use by the ingress network`);
    }
    if (local?.scope === "local" || (!local && !this.#localNode.manager)) return admin.remove(reference);
    await this.#localNode.agent.sweep();
    await this.#write("removeNetwork", { reference });
  }

  async prune(filters: Filters<"label" | "label!" | "until">): Promise<string[]> {
    const names = await this.#local.admin.prune(filters);
    const until = filters.timestamp("until");
    const state = await this.#state();
    for (const network of this.#overlays(state)) {
      const { id, spec, createdAt } = network;
      const isTooNew = until !== undefined && BigInt(createdAt) * 1_000_000n > until;
      if (spec.ingress || isTooNew || !filters.matchesLabels(spec.labels) || userOf(state, network)) continue;
      try {
        await this.#write("removeNetwork", { reference: id });
        names.push(spec.name);
      } catch (error) {
        if (!isKind(error, "forbidden") && !isKind(error, "notFound")) throw error;
      }
    }
    return names;
  }

  #overlays(state: SwarmState): NetworkRecord[] {
    return [...state.networks.values()].filter(({ vni }) => vni);
  }

  /** Without a quorum it is the last one known, as the engine's own networks must stay usable. */
  async #state(): Promise<SwarmState> {
    const { manager } = this.#localNode;
    await manager?.catchUp().catch(() => {});
    return manager?.replica.state ?? emptyState();
  }
}

function warningFor({ Options }: NetworkCreateRequest): string {
  const unknown = Object.keys(Options ?? {}).find((key) => !OVERLAY_OPTIONS.includes(key));
  return unknown ? `The overlay option ${unknown} has no effect` : "";
}

function overlaySpecOf(request: NetworkCreateRequest): NetworkSpec {
  const { Name: name, Driver, IPAM, Options: options = {} } = request;
  if (!/^[a-z\d]([\w.-]{0,61}[a-z\d])?$/i.test(name)) throw invalid("name must be valid as a DNS name component");
  if (name === "default" || name === GATEWAY_BRIDGE)
    throw forbidden(`operation is not permitted on predefined ${name} network`);
  if (Driver && Driver !== "overlay")
    throw unsupported(`a swarm's networks have the driver overlay; ${Driver} is not supported`);
  if (request.Scope && request.Scope !== "swarm")
    throw invalid(`an overlay network cannot have the scope ${request.Scope}`);
  if (request.ConfigFrom?.Network) throw unsupported("ConfigFrom is not supported for overlay networks");
  if ((IPAM?.Driver || "default") !== "default" || Object.keys(IPAM?.Options ?? {}).length > 0) {
    throw unsupported("overlay networks support only the default IPAM driver, without options");
  }
  if (request.Ingress && (request.Attachable || request.Internal))
    throw invalid("ingress network cannot be attachable or internal");
  // Going on without it would send in the clear what was meant to be secret.
  if (Object.hasOwn(options, "encrypted")) throw unsupported("the overlay option encrypted is not supported");
  if (request.EnableIPv4 === false) throw invalid("IPv4 cannot be disabled in a Swarm scoped network");
  const reader = new OptionReader(options);
  reader.interfacePrefix();
  if ((reader.mtu() ?? 1500) < 576) throw invalid("an overlay network's MTU must be at least 576");
  if ((IPAM?.Config?.length ?? 0) > MAX_SUBNETS) throw invalid(`too many subnets: the limit is ${MAX_SUBNETS}`);
  const requests = (IPAM?.Config ?? []).map(poolRequestOf);
  if (request.EnableIPv6 || requests.some(({ subnet = "" }) => familyOf(subnet) === 6)) {
    throw unsupported("IPv6 is not supported on overlay networks");
  }
  return {
    name,
    driver: "overlay",
    scope: "swarm",
    ipv4: true,
    ipv6: false,
    internal: request.Internal,
    attachable: request.Attachable,
    ingress: request.Ingress,
    configOnly: false,
    configFrom: "",
    ipam: { driver: "default", options: null, requests },
    options,
    labels: request.Labels ?? {},
  };
}
