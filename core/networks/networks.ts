import { randomId, shortId } from "#core/lib/ids";
import type { Administration } from "./admin/network-admin.ts";
import type { Sandbox, StepNetworking, StepSandboxRequest } from "./contract.ts";
import type { NameSource } from "./dns/contract.ts";
import { type MemberServices, Members } from "./endpoints/container-networks.ts";
import { endpointRequestOf } from "./endpoints/endpoint-request.ts";
import { parseExtraHost } from "./files/hosts.ts";
import { isForwarding } from "./forwarding.ts";
import { DEFAULT_BRIDGE } from "./network.ts";
import type { Catalog } from "./network-store.ts";
import { type PortServices, PublishedPorts } from "./ports/published-ports.ts";
import type { Connections, Drivers } from "./sandbox/connections.ts";

export interface NetworkServices extends MemberServices {
  admin: Administration;
  drivers: Drivers;
  connections: Connections;
  ports: PortServices;
  hostGateways(): readonly string[];
  nameSources: NameSource[];
}

/** Everything that the rest of the engine asks of networks. */
export class Networks extends Members implements StepNetworking {
  readonly admin: Administration;
  /** For networks that the engine makes for itself, which publish no events. */
  readonly catalog: Catalog;
  readonly connections: Pick<Connections, "liveOn" | "usersOf">;
  /** Where plugins and the cluster register network and IPAM drivers. */
  readonly drivers: Drivers;
  readonly #services: NetworkServices;

  constructor(services: NetworkServices) {
    super(services);
    this.admin = services.admin;
    this.catalog = services.catalog;
    this.connections = services.connections;
    this.drivers = services.drivers;
    this.#services = services;
  }

  /** Makes every container's resolver answer from `source` too. */
  addNameSource(source: NameSource): void {
    this.#services.nameSources.push(source);
  }

  async openSandbox({
    networkMode,
    hostname,
    extraHosts,
    folder,
  }: StepSandboxRequest): Promise<Sandbox & AsyncDisposable> {
    const { catalog, sandboxes } = this.#services;
    for (const text of extraHosts) parseExtraHost(text);
    const mode = networkMode === "" || networkMode === "default" ? DEFAULT_BRIDGE : networkMode;
    const network = mode === DEFAULT_BRIDGE ? catalog.named(mode) : catalog.get(mode);
    const id = randomId();
    const config = { Hostname: hostname, Domainname: "" };
    const tenant = { id, name: `build-${shortId(id)}`, folder, config, hostConfig: { ExtraHosts: [...extraHosts] } };
    const sandbox = await sandboxes.open(tenant, network ? [endpointRequestOf(mode, network, {})] : []);
    return {
      namespacePath: sandbox.path,
      files: sandbox.files,
      env: [],
      [Symbol.asyncDispose]: async () => void sandboxes.close(sandbox),
    };
  }

  /** Host ports for something that is no container. They do not outlast the next boot. */
  publishedPorts(ownerId: string): PublishedPorts {
    return new PublishedPorts(ownerId, this.#services.ports);
  }

  /** What `host-gateway` stands for. */
  hostGateways(): readonly string[] {
    return this.#services.hostGateways();
  }

  /** For `docker info`. */
  info(): { drivers: string[]; ipv4Forwarding: boolean; firewall: boolean } {
    const drivers = [...this.drivers.networks.names(), "host", "null"].sort();
    return { drivers, ipv4Forwarding: isForwarding(4), firewall: this.#services.firewall.enabled };
  }

  /** Waits for clean-up that is under way. Bridges and rules stay, for containers that go on running. */
  close(): Promise<void> {
    this.#services.firewall.stopWatching();
    return this.#services.sandboxes.cleared();
  }
}
