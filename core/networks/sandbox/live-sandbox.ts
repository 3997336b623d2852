import { KeyedMutex } from "#core/lib/concurrency";
import { conflict, withContext } from "#core/lib/errors";
import { FAMILIES, type Family } from "#core/linux/ip-address";
import { getLink } from "#core/linux/links";
import type { NetNamespace } from "#core/linux/net-namespace";
import { setRoute } from "#core/linux/routing";
import type { NameFiles } from "../contract.ts";
import type { ResolverConfig } from "../dns/contract.ts";
import { type NameContents, nameFilesIn, updateNameFiles, writeNameFiles } from "../files/name-files.ts";
import type { Network } from "../network.ts";
import { type HostBinding, type PortDeps, PublishedPorts } from "../ports/published-ports.ts";
import { portRequestsOf } from "../ports/requests.ts";
import { type Connection, type Connections, nameRecordOf } from "./connections.ts";
import { endpointOptionsOf } from "./endpoint-options.ts";
import { GATEWAY_REQUEST, isUserRequested, needsGatewayBridge } from "./gateway-bridge.ts";
import { gatewayConnection, portTargetOf } from "./gateway-priority.ts";
import { chooseInterfaceName } from "./interface-name.ts";
import { disablesIpv6 } from "./ipv6-sysctls.ts";
import { type EndpointRequest, mayChangeFirewall, type SandboxOwner } from "./owner.ts";
import { type SandboxResolver, type SandboxResolverDeps, startSandboxResolver } from "./sandbox-resolver.ts";
import type { SandboxState } from "./state-files.ts";

export interface SandboxDeps extends PortDeps, SandboxResolverDeps {
  connections: Connections;
  /** Throws `notFound`. */
  networkOf(reference: string): Network;
}

/** The network side of one running container: its namespace, endpoints, ports, resolver and name files. */
export class LiveSandbox {
  readonly id: string;
  /** Absent on the host's network. */
  readonly namespace: NetNamespace | undefined;
  readonly files: NameFiles;
  /** Goes up with each change that inspect can see. */
  revision = 0;
  readonly #deps: SandboxDeps;
  readonly #ports: PublishedPorts;
  readonly #routes = new Map<Family, Connection | undefined>();
  #owner: SandboxOwner;
  #connections: Connection[] = [];
  #linkLines: readonly string[] = [];
  #names: NameContents | undefined;
  #resolver: SandboxResolver | undefined;
  #resolverConfig: { revision: number; config: ResolverConfig } | undefined;
  readonly #changes = new KeyedMutex();
  #closed = false;

  constructor(id: string, owner: SandboxOwner, namespace: NetNamespace | undefined, deps: SandboxDeps) {
    this.id = id;
    this.namespace = namespace;
    this.files = nameFilesIn(owner.folder);
    this.#owner = owner;
    this.#deps = deps;
    this.#ports = new PublishedPorts(id, deps);
  }

  get path(): string | undefined {
    return this.namespace && this.#deps.stateFiles.namespacePath(this.id);
  }

  get connections(): readonly Connection[] {
    return this.#connections;
  }

  get bindings(): readonly HostBinding[] {
    return this.#ports.bindings;
  }

  /** Joins the first networks and writes the name files. After a failure the sandbox is good only for `close`. */
  setUp(requests: readonly EndpointRequest[], linkLines: readonly string[]): Promise<void> {
    this.#linkLines = linkLines;
    return this.#serialized(async () => {
      const reservedNames = requests.map((request) => endpointOptionsOf(request).interfaceName);
      for (const request of requests) await this.#attach(this.#begin(request, reservedNames));
      await this.#reconcile();
    });
  }

  /** On failure it is as it was. */
  join(request: EndpointRequest): Promise<void> {
    return this.#serialized(async () => {
      const connection = this.#begin(request);
      try {
        await this.#attach(connection);
        await this.#reconcile();
      } catch (error) {
        await this.#drop(connection);
        throw error;
      }
    });
  }

  leave(connection: Connection): Promise<void> {
    return this.#serialized(() => this.#drop(connection));
  }

  setLinkLines(lines: readonly string[]): Promise<void> {
    this.#linkLines = lines;
    return this.#serialized(async () => {
      await this.#writeNames();
      this.#save();
    });
  }

  rename(owner: SandboxOwner): void {
    this.#owner = owner;
    for (const connection of this.#connections) connection.owner = owner;
    this.#save();
    this.#activate();
  }

  /** Carries on from an earlier daemon's state, with those of its endpoints that are still wanted. */
  async adopt(state: SandboxState, connections: Connection[]): Promise<void> {
    this.#connections = connections;
    this.#names = state.names;
    this.#activate();
    await this.#ports.adopt(state.bindings, portTargetOf(connections));
    if (state.hasResolver) await this.#startResolver({ takingOver: true });
  }

  /** Finishes a connect or disconnect that the last daemon may have been killed in. */
  resume(linkLines: readonly string[]): Promise<void> {
    this.#linkLines = linkLines;
    return this.#serialized(() => this.#reconcile());
  }

  /** Brings its resolv.conf up to date with the host's. */
  followHostResolvers(): Promise<void> {
    return this.#changes.run(this.id, async () => {
      const before = this.#names;
      if (this.#closed || !before) return;
      await this.#startResolverIfNeeded();
      await this.#writeNames();
      if (this.#names?.resolvConf !== before.resolvConf) this.#save();
    });
  }

  /** Its ports and names are free when this returns, and its addresses when the promise resolves. */
  async close(): Promise<void> {
    this.#closed = true;
    const { connections, log } = this.#deps;
    const report = (error: unknown) =>
      log.warn({ err: error, container: this.#owner.id }, "cannot undo part of a sandbox");
    for (const connection of this.#connections) connections.deactivate(connection);
    const unpublished = this.#ports.close().catch(report);
    await this.#changes.idle();
    this.#resolver?.close();
    // No rule may lead to an address by the time that someone else gets it.
    await unpublished;
    await Promise.all(
      this.#connections.splice(0).map((each) => connections.release(each, this.namespace).catch(report)),
    );
  }

  #assertOpen(): void {
    if (this.#closed) throw conflict(`container ${this.#owner.id} is not running`);
  }

  #serialized(change: () => Promise<void>): Promise<void> {
    return this.#changes.run(this.id, () => {
      this.#assertOpen();
      return change();
    });
  }

  #begin(request: EndpointRequest, reservedNames: readonly (string | undefined)[] = []): Connection {
    this.#assertOpen();
    const network = this.#deps.networkOf(request.network);
    const taken = this.#connections.map(({ endpoint }) => endpoint.interfaceName);
    const name = chooseInterfaceName(network, request, taken, reservedNames);
    const connection = this.#deps.connections.begin(this.#owner, network, request, name);
    this.#connections.push(connection);
    return connection;
  }

  async #attach(connection: Connection): Promise<void> {
    if (!this.namespace || !connection.endpoint.interfaceName) return;
    const { connections } = this.#deps;
    await connections.claimAddresses(connection);
    this.#save();
    await connections.attach(connection, this.namespace, this.#deps.stateFiles.namespacePath(this.id));
  }

  async #drop(connection: Connection): Promise<void> {
    await this.#detach(connection);
    // The interface is gone by now, and a stale line in /etc/hosts is no reason to say that it is not.
    await this.#reconcile((error) =>
      this.#deps.log.warn({ err: error, container: this.#owner.id }, "cannot update name files"),
    );
  }

  async #detach(connection: Connection): Promise<void> {
    const { connections } = this.#deps;
    this.#connections = this.#connections.filter((other) => other !== connection);
    connections.deactivate(connection);
    this.revision++;
    try {
      await this.#publish();
    } finally {
      await connections.release(connection, this.namespace);
    }
  }

  /** Makes everything else follow from the connections. */
  async #reconcile(onNameFilesError?: (error: unknown) => void): Promise<void> {
    const gatewayEndpoint = this.#connections.find((connection) => !isUserRequested(connection));
    const needed = needsGatewayBridge(this.#connections);
    if (needed && !gatewayEndpoint) await this.#attach(this.#begin(GATEWAY_REQUEST));
    if (gatewayEndpoint && !needed) await this.#detach(gatewayEndpoint);
    await this.#startResolverIfNeeded();
    const outcomes = await Promise.allSettled([
      this.#route(),
      this.#publish(),
      this.#writeNames().catch(onNameFilesError),
    ]);
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
    this.#save();
    this.#activate();
  }

  async #route(): Promise<void> {
    for (const family of FAMILIES) {
      const connection = gatewayConnection(this.#connections, family);
      if (this.namespace && connection && connection !== this.#routes.get(family)) {
        const { netlink } = this.namespace;
        const { gateways, interfaceName } = connection.endpoint;
        // A link-local address names a router only together with its interface.
        const link = /^fe[89ab].:/.test(gateways[family] ?? "") ? await getLink(netlink, interfaceName) : undefined;
        await netlink.request(setRoute({ family, gateway: gateways[family], linkIndex: link?.index }));
      }
      this.#routes.set(family, connection);
    }
  }

  async #publish(): Promise<void> {
    try {
      await this.#ports.publish(portRequestsOf(this.#owner), portTargetOf(this.#connections));
    } catch (error) {
      throw withContext(`driver failed programming external connectivity on endpoint ${this.#owner.name}`, error);
    }
  }

  async #startResolverIfNeeded(): Promise<void> {
    if (this.#resolver || !(await this.#deps.nameResolution.needsResolver(this.#owner, this.#connections))) return;
    await this.#startResolver({ takingOver: this.#names !== undefined });
  }

  async #startResolver(how: { takingOver: boolean }): Promise<void> {
    if (!this.namespace) return;
    const request = {
      ...how,
      sandboxId: this.id,
      namespace: this.namespace,
      withDockerChains: mayChangeFirewall(this.#owner),
      config: () => this.#currentResolverConfig(),
    };
    try {
      this.#resolver = await startSandboxResolver(request, this.#deps);
    } catch (error) {
      throw withContext("cannot start the DNS resolver", error);
    }
  }

  #currentResolverConfig(): ResolverConfig {
    if (this.#resolverConfig?.revision !== this.revision) {
      const config = this.#deps.nameResolution.resolverConfig(this.#owner, this.#connections);
      this.#resolverConfig = { revision: this.revision, config };
    }
    return this.#resolverConfig.config;
  }

  async #writeNames(): Promise<void> {
    const { nameResolution } = this.#deps;
    const [owner, onHost] = [this.#owner, !this.namespace];
    const names = {
      hostLines: nameResolution.hostLines(owner, this.#connections.filter(isUserRequested), this.#linkLines),
      resolvConf: await nameResolution.resolvConf(owner, this.#connections, { onHost, hasResolver: !!this.#resolver }),
    };
    if (this.#names) await updateNameFiles(this.files, this.#names, names);
    else {
      const ipv6 = !disablesIpv6(owner, "lo");
      await writeNameFiles(owner.folder, { ...names, hostname: owner.config.Hostname, onHost, ipv6 });
    }
    this.#names = names;
  }

  #save(): void {
    this.#deps.stateFiles.save({
      id: this.id,
      tenantId: this.#owner.id,
      onHost: !this.namespace,
      endpoints: this.#connections.map(({ endpoint }) => endpoint),
      bindings: this.bindings,
      hasResolver: !!this.#resolver,
      dns: this.#resolver && {
        ...this.#deps.nameResolution.resolverConfig(this.#owner, this.#connections),
        records: this.#connections.map(nameRecordOf),
      },
      names: this.#names,
    });
  }

  #activate(): void {
    if (!this.#closed) for (const connection of this.#connections) this.#deps.connections.activate(connection);
    this.revision++;
  }
}
