import { conflict, withContext } from "#core/lib/errors";
import { FAMILIES, type Family } from "#core/linux/ip-address";
import type { NetNamespace } from "#core/linux/net-namespace";
import { setRoute } from "#core/linux/routing";
import type { NameFiles } from "../contract.ts";
import type { NameSource } from "../dns/contract.ts";
import { Resolver } from "../dns/resolver.ts";
import { zoneOf } from "../dns/zone.ts";
import { type NameContents, nameFilesIn, updateNameFiles, writeNameFiles } from "../files/name-files.ts";
import type { Network } from "../network.ts";
import { type Binding, type PortServices, PublishedPorts } from "../ports/published-ports.ts";
import { portRequestsOf } from "../ports/requests.ts";
import type { Connection, Connections } from "./connections.ts";
import { endpointOptionsOf } from "./endpoint-options.ts";
import { GATEWAY_REQUEST, isAskedFor, needsGatewayBridge } from "./gateway-bridge.ts";
import { gatewayConnection, portTargetOf, ranked } from "./gateway-priority.ts";
import { chooseInterfaceName } from "./interface-name.ts";
import type { Naming } from "./name-resolution.ts";
import type { EndpointRequest, Tenant } from "./owner.ts";
import type { RunState, SandboxState } from "./state-files.ts";

export interface SandboxServices extends PortServices {
  connections: Connections;
  naming: Naming;
  nameSources: readonly NameSource[];
  runState: RunState;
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
  readonly #services: SandboxServices;
  readonly #ports: PublishedPorts;
  readonly #routes = new Map<Family, Connection | undefined>();
  #tenant: Tenant;
  #connections: Connection[] = [];
  #linkLines: readonly string[] = [];
  #names: NameContents | undefined;
  #resolver: Resolver | undefined;
  #tail: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(id: string, tenant: Tenant, namespace: NetNamespace | undefined, services: SandboxServices) {
    this.id = id;
    this.namespace = namespace;
    this.files = nameFilesIn(tenant.folder);
    this.#tenant = tenant;
    this.#services = services;
    this.#ports = new PublishedPorts(id, services);
  }

  get path(): string | undefined {
    return this.namespace && this.#services.runState.namespacePath(this.id);
  }

  get connections(): readonly Connection[] {
    return this.#connections;
  }

  get bindings(): readonly Binding[] {
    return this.#ports.bindings;
  }

  /** Joins the first networks and writes the name files. After a failure the sandbox is good only for `close`. */
  furnish(requests: readonly EndpointRequest[], linkLines: readonly string[]): Promise<void> {
    this.#linkLines = linkLines;
    return this.#inTurn(async () => {
      const promised = requests.map((request) => endpointOptionsOf(request).interfaceName);
      for (const request of requests) await this.#plugIn(this.#begin(request, promised));
      await this.#settle();
    });
  }

  /** On failure it is as it was. */
  join(request: EndpointRequest): Promise<void> {
    return this.#inTurn(async () => {
      const connection = this.#begin(request);
      try {
        await this.#plugIn(connection);
        await this.#settle();
      } catch (error) {
        await this.#drop(connection);
        throw error;
      }
    });
  }

  leave(connection: Connection): Promise<void> {
    return this.#inTurn(() => this.#drop(connection));
  }

  setLinkLines(lines: readonly string[]): Promise<void> {
    this.#linkLines = lines;
    return this.#inTurn(async () => {
      await this.#writeNames();
      this.#save();
    });
  }

  rename(tenant: Tenant): void {
    this.#tenant = tenant;
    for (const connection of this.#connections) connection.tenant = tenant;
    this.#show();
  }

  /** Carries on from an earlier daemon's state, with those of its endpoints that are still wanted. */
  async adopt(state: SandboxState, connections: Connection[]): Promise<void> {
    this.#connections = connections;
    this.#names = state.names;
    this.#show();
    await this.#ports.adopt(state.bindings, portTargetOf(connections));
    if (state.hasResolver) await this.#startResolver({ takingOver: true });
  }

  /** Finishes a connect or disconnect that the last daemon may have been killed in. */
  resume(linkLines: readonly string[]): Promise<void> {
    this.#linkLines = linkLines;
    return this.#inTurn(() => this.#settle());
  }

  /** Its ports and names are free when this returns, and its addresses when the promise resolves. */
  async close(): Promise<void> {
    this.#closed = true;
    const { connections, log } = this.#services;
    const report = (error: unknown) =>
      log.warn({ err: error, container: this.#tenant.id }, "cannot undo part of a sandbox");
    for (const connection of this.#connections) connections.retire(connection);
    const unpublished = this.#ports.close().catch(report);
    await this.#tail;
    this.#resolver?.close();
    // No rule may lead to an address by the time that someone else gets it.
    await unpublished;
    await Promise.all(
      this.#connections.splice(0).map((each) => connections.release(each, this.namespace).catch(report)),
    );
  }

  #refuseIfClosed(): void {
    if (this.#closed) throw conflict(`container ${this.#tenant.id} is not running`);
  }

  #inTurn(change: () => Promise<void>): Promise<void> {
    const done = this.#tail.then(() => {
      this.#refuseIfClosed();
      return change();
    });
    this.#tail = done.catch(() => {});
    return done;
  }

  #begin(request: EndpointRequest, promisedNames: readonly (string | undefined)[] = []): Connection {
    this.#refuseIfClosed();
    const network = this.#services.networkOf(request.network);
    const taken = this.#connections.map(({ endpoint }) => endpoint.interfaceName);
    const name = chooseInterfaceName(network, request, taken, promisedNames);
    const connection = this.#services.connections.begin(this.#tenant, network, request, name);
    this.#connections.push(connection);
    return connection;
  }

  async #plugIn(connection: Connection): Promise<void> {
    if (!this.namespace || !connection.endpoint.interfaceName) return;
    const { connections } = this.#services;
    await connections.claimAddresses(connection);
    this.#save();
    await connections.plugIn(connection, this.namespace, this.#services.runState.namespacePath(this.id));
  }

  async #drop(connection: Connection): Promise<void> {
    await this.#unplug(connection);
    await this.#settle();
  }

  async #unplug(connection: Connection): Promise<void> {
    const { connections } = this.#services;
    this.#connections = this.#connections.filter((other) => other !== connection);
    connections.retire(connection);
    this.revision++;
    try {
      await this.#publish();
    } finally {
      await connections.release(connection, this.namespace);
    }
  }

  /** Makes everything else follow from the connections. */
  async #settle(): Promise<void> {
    const { naming } = this.#services;
    const borrowed = this.#connections.find((connection) => !isAskedFor(connection));
    const needed = needsGatewayBridge(this.#connections);
    if (needed && !borrowed) await this.#plugIn(this.#begin(GATEWAY_REQUEST));
    if (borrowed && !needed) await this.#unplug(borrowed);
    if (!this.#resolver && (await naming.needsResolver(this.#tenant, this.#connections))) {
      await this.#startResolver({ takingOver: this.#names !== undefined });
    }
    const outcomes = await Promise.allSettled([this.#route(), this.#publish(), this.#writeNames()]);
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
    this.#save();
    this.#show();
  }

  async #route(): Promise<void> {
    for (const family of FAMILIES) {
      const connection = gatewayConnection(this.#connections, family);
      if (connection && connection !== this.#routes.get(family)) {
        await this.namespace?.netlink.request(setRoute({ family, gateway: connection.endpoint.gateways[family] }));
      }
      this.#routes.set(family, connection);
    }
  }

  async #publish(): Promise<void> {
    try {
      await this.#ports.publish(portRequestsOf(this.#tenant), portTargetOf(this.#connections));
    } catch (error) {
      throw withContext(`driver failed programming external connectivity on endpoint ${this.#tenant.name}`, error);
    }
  }

  async #startResolver(how: { takingOver: boolean }): Promise<void> {
    if (!this.namespace) return;
    const { naming, nameSources, log } = this.#services;
    const resolver = new Resolver({
      namespace: this.namespace,
      zone: zoneOf(() => ranked(this.#connections), nameSources),
      upstreams: () => naming.upstreams(this.#tenant, this.#connections),
      log,
    });
    try {
      await resolver.start(how);
      this.#resolver = resolver;
    } catch (error) {
      resolver.close();
      throw withContext("cannot start the DNS resolver", error);
    }
  }

  async #writeNames(): Promise<void> {
    const { naming } = this.#services;
    const [tenant, onHost] = [this.#tenant, !this.namespace];
    const names = {
      hostLines: naming.hostLines(tenant, this.#connections.filter(isAskedFor), this.#linkLines),
      resolvConf: await naming.resolvConf(tenant, this.#connections, { onHost, hasResolver: !!this.#resolver }),
    };
    if (this.#names) await updateNameFiles(this.files, this.#names, names);
    else await writeNameFiles(tenant.folder, { ...names, hostname: tenant.config.Hostname, onHost });
    this.#names = names;
  }

  #save(): void {
    this.#services.runState.save({
      id: this.id,
      tenantId: this.#tenant.id,
      onHost: !this.namespace,
      endpoints: this.#connections.map(({ endpoint }) => endpoint),
      bindings: this.bindings,
      hasResolver: !!this.#resolver,
      names: this.#names,
    });
  }

  #show(): void {
    if (!this.#closed) for (const connection of this.#connections) this.#services.connections.show(connection);
    this.revision++;
  }
}
