import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import type { EndpointSettings, Endpoints, NetworkSettings } from "#core/api/endpoints";
import type { EventPublisher } from "#core/events";
import { KeyedMutex } from "#core/lib/concurrency";
import { conflict, invalid, notFound, systemError } from "#core/lib/errors";
import { stopwatch } from "#core/lib/timing";
import type { ContainerNetworking, NameFiles, NetworkContainer, RecoveredContainer, Sandbox } from "../contract.ts";
import { nameFilesIn } from "../files/name-files.ts";
import type { Firewall } from "../firewall/firewall.ts";
import { DEFAULT_BRIDGE, isPredefined, type Network } from "../network.ts";
import type { NetworkStore } from "../network-store.ts";
import { isUserRequested } from "../sandbox/gateway-bridge.ts";
import type { EndpointRequest } from "../sandbox/owner.ts";
import type { Sandboxes } from "../sandbox/sandboxes.ts";
import { endpointRequestOf } from "./endpoint-request.ts";
import type { ContainerEndpoints, EndpointStore } from "./endpoint-store.ts";
import { LegacyLinks } from "./legacy-links.ts";
import { NO_SETTINGS, SettingsViews } from "./settings-view.ts";
import { sharedWith, validateConnect, validateNetworking } from "./validation.ts";

export interface ContainerNetworksDeps {
  endpointStore: EndpointStore;
  networkStore: NetworkStore;
  sandboxes: Sandboxes;
  firewall: Firewall;
  events: EventPublisher;
  log: Logger;
}

/** Networks that reach beyond this host, and exist on it only while they are needed. */
export interface SwarmNetworkProvider {
  /**
   * Called for each request just before it is looked up and joined. For one of its networks, it makes the local copy
   * exist and gives the request that holds for this run. Any other it gives back as it is.
   */
  prepare(container: NetworkContainer, request: EndpointRequest): Promise<EndpointRequest>;
}

/** Containers on networks, from their creation to their removal. */
export class ContainerNetworks implements ContainerNetworking {
  readonly #deps: ContainerNetworksDeps;
  readonly #endpointStore: EndpointStore;
  readonly #links: LegacyLinks;
  readonly #views: SettingsViews;
  readonly #locks = new KeyedMutex();
  #scope: SwarmNetworkProvider | undefined;

  constructor(deps: ContainerNetworksDeps) {
    this.#deps = deps;
    this.#endpointStore = deps.endpointStore;
    this.#links = new LegacyLinks(deps.endpointStore, deps.firewall);
    this.#views = new SettingsViews((name) => deps.networkStore.named(name));
  }

  setSwarmProvider(scope: SwarmNetworkProvider | undefined): void {
    this.#scope = scope;
  }

  async register(container: NetworkContainer, endpoints: Endpoints): Promise<{ warnings: string[] }> {
    const { requests, warnings } = validateNetworking(container, endpoints, (reference) =>
      this.#deps.networkStore.find(reference),
    );
    const links = isPredefined(requests[0]?.network ?? "") ? this.#links.resolve(container) : [];
    await this.#endpointStore.add(container, { endpoints: requests, links });
    return { warnings };
  }

  attach(id: string): Promise<Sandbox> {
    return this.#locks.run(id, async () => {
      const entry = this.#endpointStore.get(id);
      if (sharedWith(entry.container) !== undefined) return this.#share(entry);
      if (entry.sandbox) await this.detach(id);
      const elapsed = stopwatch();
      const env = this.#links.variablesFor(entry);
      const requests = await this.#currentRequests(entry);
      const sandbox = await this.#deps.sandboxes.open(entry.container, requests, this.#links.hostLinesFor(entry));
      Object.assign(entry, { sandbox, files: sandbox.files });
      for (const { network } of sandbox.connections.filter(isUserRequested)) this.#emit("connect", network, entry);
      await this.#refreshLinks(entry);
      const networks = sandbox.connections.map(({ network }) => network.id);
      this.#deps.log.debug(
        { id: sandbox.id, container: id, networks, durationMs: elapsed() },
        "network sandbox created",
      );
      return { namespacePath: sandbox.path, files: sandbox.files, env };
    });
  }

  async detach(id: string): Promise<void> {
    const entry = this.#endpointStore.find(id);
    const sandbox = entry?.sandbox;
    if (!sandbox) return;
    const elapsed = stopwatch();
    entry.sandbox = undefined;
    for (const { network } of sandbox.connections.filter(isUserRequested)) this.#emit("disconnect", network, entry);
    await Promise.all([this.#refreshLinks(entry), this.#deps.sandboxes.close(sandbox)]);
    this.#deps.log.debug({ id: sandbox.id, container: id, durationMs: elapsed() }, "network sandbox removed");
  }

  unregister(id: string): Promise<void> {
    return this.#locks.run(id, async () => {
      const entry = this.#endpointStore.find(id);
      if (entry) await Promise.all([this.detach(id), this.#endpointStore.remove(entry)]);
    });
  }

  rename(id: string, name: string): Promise<void> {
    return this.#locks.run(id, async () => {
      const entry = this.#endpointStore.get(id);
      entry.container = { ...entry.container, name };
      entry.sandbox?.rename(entry.container);
      await this.#refreshLinks(entry);
    });
  }

  async recover(containers: readonly RecoveredContainer[], keepRecordsOf: readonly string[]): Promise<void> {
    const { sandboxes, firewall, log } = this.#deps;
    await this.#endpointStore.load(
      containers.map((each) => each.container),
      keepRecordsOf,
    );
    for (const { container, running, hasStarted } of containers) {
      if (running || hasStarted) this.#endpointStore.get(container.id).files = "stored";
    }
    const running = containers
      .filter(({ running }) => running)
      .map((each) => this.#endpointStore.get(each.container.id));
    const adopters = running.map(({ container, record }) => {
      const requests = this.#endpointStore.isDamaged(container.id) ? undefined : record.endpoints;
      return [container.id, { owner: container, requests }] as const;
    });
    for (const [id, sandbox] of await sandboxes.recover(new Map(adopters))) {
      const entry = this.#endpointStore.get(id);
      entry.sandbox = sandbox;
      if (!this.#endpointStore.isDamaged(id)) continue;
      entry.record = {
        endpoints: sandbox.connections.filter(isUserRequested).map(({ request }) => request),
        links: [],
      };
    }
    for (const entry of running) {
      await entry.sandbox?.resume(this.#links.hostLinesFor(entry)).catch((error) => {
        log.error({ err: error, container: entry.container.id }, "cannot bring a container's network up to date");
      });
      await this.#links.openPorts(entry);
    }
    await firewall.activate();
  }

  settingsOf(id: string): NetworkSettings {
    const entry = this.#endpointStore.find(id);
    return entry ? this.#views.of(entry) : NO_SETTINGS;
  }

  filesOf(id: string): NameFiles | undefined {
    const entry = this.#endpointStore.find(id);
    if (entry?.files !== "stored") return entry?.files;
    try {
      return nameFilesIn(this.#endpointStore.networkOwnerOf(entry).container.folder);
    } catch {
      // The container whose files it shared has been removed.
      return undefined;
    }
  }

  chosenMacOf(id: string): string | undefined {
    const entry = this.#endpointStore.find(id);
    const chosen = entry?.record.endpoints.filter(({ MacAddress }) => MacAddress) ?? [];
    if (!entry || chosen.length === 0) return undefined;
    const mode = entry.container.hostConfig.NetworkMode;
    const isMain = ({ network }: EndpointRequest) =>
      network === mode || this.#deps.networkStore.named(network)?.id.startsWith(mode);
    return chosen.find(isMain)?.MacAddress;
  }

  linkTargetOf(linkName: string): string | undefined {
    return this.#endpointStore.linkTarget(linkName)?.container.id;
  }

  linksOf(id: string): { targetId: string; text: string }[] {
    const entry = this.#endpointStore.find(id);
    const links = entry ? this.#links.of(entry) : [];
    return links.map(({ target: { container }, linkName }) => ({
      targetId: container.id,
      text: `/${container.name}:${linkName}`,
    }));
  }

  linkVariablesOf(id: string): string[] {
    const entry = this.#endpointStore.find(id);
    return entry && this.#links.areLive(entry) ? this.#links.variablesFor(entry) : [];
  }

  linkNamesOf(id: string): string[] {
    const links = this.#endpointStore.parentsOf(id).flatMap((parent) => this.#links.of(parent));
    return links.filter(({ target }) => target.container.id === id).map(({ linkName }) => linkName);
  }

  removeLink(parentId: string, alias: string): Promise<void> {
    return this.#locks.run(parentId, async () => {
      const entry = this.#endpointStore.get(parentId);
      const links = entry.record.links.filter((link) => link.alias !== alias);
      if (links.length === entry.record.links.length)
        throw notFound(`No such container: /${entry.container.name}/${alias}`);
      await this.#endpointStore.update(entry, { links });
      await this.#links.refresh(entry);
    });
  }

  /** A running container joins at once; another when it starts, and the network need not exist until then. */
  connect(reference: string, id: string, settings: Partial<EndpointSettings>): Promise<void> {
    return this.#locks.run(id, async () => {
      const { networkStore } = this.#deps;
      const entry = this.#endpointStore.get(id);
      const elapsed = stopwatch();
      const { sandbox, container, record } = entry;
      const known = networkStore.find(reference);
      const asked = endpointRequestOf(reference, known, settings);
      validateConnect(container, record.endpoints, asked, { running: !!sandbox, inSwarm: known?.scope === "swarm" });
      const prepared = sandbox && (await this.#prepare(container, asked));
      const network = prepared && networkStore.get(prepared.network);
      const request = { ...asked, network: network?.name ?? asked.network };

      // An endpoint that is not in the record is undone by the next start-up.
      if (prepared) await sandbox.join(prepared);
      try {
        const replaced = record.endpoints.map((other) => (other.network === request.network ? request : other));
        await this.#endpointStore.update(entry, {
          endpoints: replaced.includes(request) ? replaced : [...replaced, request],
        });
      } catch (error) {
        await this.#leave(entry, request.network);
        throw error;
      }
      if (network && entry.sandbox) this.#emit("connect", network, entry);
      await this.#refreshLinks(entry);
      this.#logChange("network connected", request.network, id, elapsed());
    });
  }

  disconnect(reference: string, id: string): Promise<void> {
    return this.#locks.run(id, async () => {
      const entry = this.#endpointStore.get(id);
      const elapsed = stopwatch();
      const { endpoints } = entry.record;
      const isListed = endpoints.some(({ network }) => network === reference);
      const name = isListed ? reference : this.#deps.networkStore.get(reference).name;
      const others = endpoints.filter(({ network }) => network !== name);
      if (others.length === endpoints.length) {
        throw systemError(`container ${id} is not connected to ${entry.sandbox ? "" : "the "}network ${name}`);
      }
      if (name === "host") {
        throw invalid("cannot disconnect container from host network - container was created in host network mode");
      }
      await this.#endpointStore.update(entry, { endpoints: others });
      const left = await this.#leave(entry, name);
      if (left) this.#emit("disconnect", left, entry);
      await this.#refreshLinks(entry);
      this.#logChange("network disconnected", name, id, elapsed());
    });
  }

  async #leave({ sandbox }: ContainerEndpoints, name: string): Promise<Network | undefined> {
    const connection = sandbox?.connections.find(({ network }) => network.name === name);
    if (!sandbox || !connection) return undefined;
    await this.#deps.sandboxes.leave(sandbox, connection);
    return connection.network;
  }

  /** The one that a running container has or shares, by its ID, name or ID prefix. */
  protected sandboxOf(reference: string): Sandbox {
    const entry = this.#endpointStore.search(reference);
    if (!entry) throw notFound(`No such container: ${reference}`);
    return this.#sandboxUsedBy(entry);
  }

  #share(entry: ContainerEndpoints): Sandbox {
    const sandbox = this.#sandboxUsedBy(entry);
    entry.files = sandbox.files;
    return sandbox;
  }

  #sandboxUsedBy(entry: ContainerEndpoints): Sandbox {
    const target = this.#endpointStore.networkOwnerOf(entry);
    if (!target.sandbox) {
      throw conflict(
        `cannot join network namespace of a non running container: container ${target.container.name} is not running`,
      );
    }
    return { namespacePath: target.sandbox.path, files: target.sandbox.files, env: [] };
  }

  /** What to join now. A request that was made before its network existed comes to name it properly. */
  async #currentRequests(entry: ContainerEndpoints): Promise<EndpointRequest[]> {
    const { networkStore } = this.#deps;
    const stored = entry.record.endpoints;
    const prepared = await Promise.all(stored.map((request) => this.#prepare(entry.container, request)));
    const endpoints = stored.map((request, index) => ({
      ...request,
      network: prepared[index]?.network ?? request.network,
    }));
    if (!isDeepStrictEqual(endpoints, stored)) await this.#endpointStore.update(entry, { endpoints });
    return prepared.filter(({ network }) => network !== DEFAULT_BRIDGE || networkStore.named(DEFAULT_BRIDGE));
  }

  async #prepare(container: NetworkContainer, request: EndpointRequest): Promise<EndpointRequest> {
    const prepared = (await this.#scope?.prepare(container, request)) ?? request;
    return { ...prepared, network: this.#deps.networkStore.find(prepared.network)?.name ?? prepared.network };
  }

  #refreshLinks(entry: ContainerEndpoints): Promise<void> {
    return this.#links.refreshAround(entry).catch((error) => {
      this.#deps.log.warn({ err: error, container: entry.container.id }, "cannot bring links up to date");
    });
  }

  #logChange(message: string, name: string, container: string, durationMs: number): void {
    this.#deps.log.debug({ id: this.#deps.networkStore.named(name)?.id, name, container, durationMs }, message);
  }

  #emit(action: string, { id, name, driver }: Network, { container }: ContainerEndpoints): void {
    this.#deps.events.publish({
      type: "network",
      action,
      id,
      attributes: { container: container.id, name, type: driver },
    });
  }
}
