import { joinedContainer } from "#core/api/namespace-modes";
import { randomId, shortId } from "#core/lib/ids";
import type { NetworkAdmin } from "./admin/network-admin.ts";
import type { BuildNetworking, BuildSandboxRequest, Sandbox } from "./contract.ts";
import type { NameSource } from "./dns/contract.ts";
import { ContainerNetworks, type ContainerNetworksDeps } from "./endpoints/container-networks.ts";
import { endpointRequestOf } from "./endpoints/endpoint-request.ts";
import { parseExtraHost } from "./files/hosts.ts";
import { isForwarding } from "./forwarding.ts";
import { DEFAULT_BRIDGE } from "./network.ts";
import type { NetworkStore } from "./network-store.ts";
import { type PortDeps, PublishedPorts } from "./ports/published-ports.ts";
import type { Connections, NetworkDriverRegistries } from "./sandbox/connections.ts";

export interface NetworksDeps extends ContainerNetworksDeps {
  admin: NetworkAdmin;
  drivers: NetworkDriverRegistries;
  connections: Connections;
  ports: PortDeps;
  hostGateways(): readonly string[];
  nameSources: NameSource[];
  onNamesRestored(): void;
}

/** Everything that the rest of the engine asks of networks. */
export class Networks extends ContainerNetworks implements BuildNetworking {
  readonly admin: NetworkAdmin;
  /** For networks that the engine makes for itself, which publish no events. */
  readonly networkStore: NetworkStore;
  readonly connections: Pick<Connections, "liveOn" | "usersOf">;
  /** Where plugins and the cluster register network and IPAM drivers. */
  readonly drivers: NetworkDriverRegistries;
  readonly #deps: NetworksDeps;

  constructor(deps: NetworksDeps) {
    super(deps);
    this.admin = deps.admin;
    this.networkStore = deps.networkStore;
    this.connections = deps.connections;
    this.drivers = deps.drivers;
    this.#deps = deps;
  }

  /** Makes every container's resolver answer from `source` too. */
  addNameSource(source: NameSource): void {
    this.#deps.nameSources.push(source);
  }

  /** At the end of start-up, when every name is known: answers the containers that the standby has been answering. */
  takeOverDns(): void {
    this.#deps.onNamesRestored();
  }

  async openSandbox({
    networkMode,
    hostname,
    extraHosts,
    folder,
  }: BuildSandboxRequest): Promise<Sandbox & AsyncDisposable> {
    const { networkStore, sandboxes } = this.#deps;
    for (const text of extraHosts) parseExtraHost(text);
    const joined = joinedContainer(networkMode);
    if (joined !== undefined) return { ...this.sandboxOf(joined), async [Symbol.asyncDispose]() {} };
    const mode = networkMode === "" || networkMode === "default" ? DEFAULT_BRIDGE : networkMode;
    const network = mode === DEFAULT_BRIDGE ? networkStore.named(mode) : networkStore.get(mode);
    const id = randomId();
    const config = { Hostname: hostname, Domainname: "" };
    const owner = { id, name: `build-${shortId(id)}`, folder, config, hostConfig: { ExtraHosts: [...extraHosts] } };
    const sandbox = await sandboxes.open(owner, network ? [endpointRequestOf(mode, network, {})] : []);
    return {
      namespacePath: sandbox.path,
      files: sandbox.files,
      env: [],
      [Symbol.asyncDispose]: async () => void sandboxes.close(sandbox),
    };
  }

  /** Host ports for something that is no container. They do not outlast the next start-up. */
  publishedPorts(ownerId: string): PublishedPorts {
    return new PublishedPorts(ownerId, this.#deps.ports);
  }

  /** What `host-gateway` stands for. */
  hostGateways(): readonly string[] {
    return this.#deps.hostGateways();
  }

  /** For `docker info`. */
  info(): { drivers: string[]; ipv4Forwarding: boolean; firewall: boolean } {
    const drivers = [...this.drivers.networks.names(), "host", "null"].sort();
    return { drivers, ipv4Forwarding: isForwarding(4), firewall: this.#deps.firewall.enabled };
  }

  /** Waits for clean-up that is under way. Bridges and rules stay, for containers that go on running. */
  async close(): Promise<void> {
    const { firewall, sandboxes, networkStore, connections } = this.#deps;
    await sandboxes.cleared();
    await firewall.close({ stillNeeded: networkStore.all().some(({ id }) => connections.liveOn(id).length > 0) });
  }
}
