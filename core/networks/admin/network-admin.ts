import type { NetworkCreateRequest, NetworkView } from "#core/api/networks";
import type { EventPublisher } from "#core/events";
import { mapLimited } from "#core/lib/concurrency";
import { forbidden, invalid, isKind, notFound } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import type { NetworkingConfig } from "../config.ts";
import { bridgeOptionsOf } from "../drivers/bridge-options.ts";
import { isPredefined, type Network } from "../network.ts";
import type { NetworkStore } from "../network-store.ts";
import type { Connections } from "../sandbox/connections.ts";
import { GATEWAY_BRIDGE } from "../sandbox/gateway-bridge.ts";
import { networkSpecOf } from "./network-spec.ts";
import { networkViewOf } from "./network-view.ts";

interface NetworkAdminDeps {
  networkStore: NetworkStore;
  connections: Connections;
  events: EventPublisher;
  defaultOptions: NetworkingConfig["defaultOptions"];
  hasFirewall: boolean;
}

/** Bridges that go together share some of the kernel's waits, but no container can start meanwhile. */
const PRUNED_AT_ONCE = 8;

/** Networks as users create, list and remove them. */
export class NetworkAdmin {
  readonly #deps: NetworkAdminDeps;

  constructor(deps: NetworkAdminDeps) {
    this.#deps = deps;
  }

  async create(request: NetworkCreateRequest): Promise<{ id: string; warning: string }> {
    const { networkStore, defaultOptions } = this.#deps;
    const { spec, warning } = networkSpecOf(request, { defaultOptions, named: (name) => networkStore.named(name) });
    const network = await networkStore.create(spec);
    this.#emit("create", network);
    const isOpen = !this.#deps.hasFirewall && network.driver === "bridge" && !bridgeOptionsOf(network).icc;
    const unenforced = isOpen ? "enable_icc=false has no effect while --iptables=false turns the firewall off" : "";
    return { id: network.id, warning: [warning, unenforced].filter(Boolean).join(". ") };
  }

  inspect(reference: string, scope?: string): NetworkView {
    const network = this.#deps.networkStore.get(reference);
    if (scope && scope !== network.scope) throw notFound(`network ${reference} not found`);
    return networkViewOf(network, this.#deps.connections.liveOn(network.id));
  }

  list(
    filters: Filters<"dangling" | "driver" | "id" | "label" | "name" | "scope" | "type">,
    { withContainers }: { withContainers: boolean },
    /** Networks that exist elsewhere, such as a swarm's. One that is here too is listed once. */
    elsewhere: readonly Network[] = [],
  ): NetworkView[] {
    const { networkStore, connections } = this.#deps;
    const unknownType = filters.get("type").find((type) => type !== "builtin" && type !== "custom");
    if (unknownType !== undefined) throw invalid(`invalid filter: 'type'='${unknownType}'`);
    const dangling = filters.boolean("dangling");
    const passes = (network: Network) =>
      filters.equals("driver", network.driver) &&
      filters.equals("scope", network.scope) &&
      filters.equals("type", isPredefined(network.name) ? "builtin" : "custom") &&
      filters.matches("name", network.name) &&
      filters.matches("id", network.id) &&
      filters.matchesLabels(network.labels) &&
      (dangling === undefined || dangling === this.#isUnused(network));
    return [...networkStore.all(), ...elsewhere.filter(({ id }) => !networkStore.find(id))]
      .filter(passes)
      .map((network) => networkViewOf(network, withContainers ? connections.liveOn(network.id) : []));
  }

  async remove(reference: string): Promise<void> {
    const { networkStore } = this.#deps;
    const network = networkStore.get(reference);
    if (isPredefined(network.name)) throw forbidden(`${network.name} is a pre-defined network and cannot be removed`);
    await networkStore.remove(network);
    this.#emit("destroy", network);
  }

  /** Removes the networks that no container runs on, and gives their names. */
  async prune(filters: Filters<"label" | "label!" | "until">): Promise<string[]> {
    const { networkStore, events } = this.#deps;
    const until = filters.timestamp("until");
    const isOldEnough = ({ created }: Network) =>
      until === undefined || BigInt(Date.parse(created)) * 1_000_000n <= until;
    const unused = networkStore
      .all()
      .filter((network) => this.#isUnused(network) && !network.configOnly)
      .filter(({ name, scope }) => name !== GATEWAY_BRIDGE && scope !== "swarm")
      .filter((network) => isOldEnough(network) && filters.matchesLabels(network.labels));
    const removed = await mapLimited(unused, PRUNED_AT_ONCE, async ({ id, name }) => {
      try {
        await this.remove(id);
        return [name];
      } catch (error) {
        // Someone has joined or removed it meanwhile.
        if (isKind(error, "forbidden") || isKind(error, "notFound")) return [];
        throw error;
      }
    });
    events.publish({ type: "network", action: "prune", id: "", attributes: { reclaimed: "0" } });
    return removed.flat();
  }

  #isUnused({ id, name }: Network): boolean {
    return !isPredefined(name) && this.#deps.connections.liveOn(id).length === 0;
  }

  #emit(action: string, { id, name, driver }: Network): void {
    this.#deps.events.publish({ type: "network", action, id, attributes: { name, type: driver } });
  }
}
