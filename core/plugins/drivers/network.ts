import { closeSync, existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import * as z from "zod";
import { forbidden, ignoreKind, messageOf, systemError } from "#core/lib/errors";
import { familyOf } from "#core/linux/ip-address";
import { findLink, isInterfaceName, moveLink, setLink } from "#core/linux/links";
import type { NetNamespace } from "#core/linux/net-namespace";
import { Netlink } from "#core/linux/netlink";
import type { Endpoint, JoinRequest, JoinResult, Network, NetworkDriver } from "#core/networks";
import { parseRecord } from "#core/store";
import { EmptyReply, ignorePluginError, ignoreUnknownMethod } from "../client.ts";
import type { PluginResolver } from "../resolver.ts";
import { addressFrom, subnetFrom } from "./addresses.ts";
import { interfaceOf, networkRequestOf, portOptionsOf } from "./network-requests.ts";
import type { ReleaseCalls } from "./release-calls.ts";

const Capabilities = z.object({ Scope: z.string() });
const CreateEndpointReply = z.object({
  Interface: z.object({ Address: z.string(), AddressIPv6: z.string(), MacAddress: z.string() }),
});
const JoinReply = z.object({
  InterfaceName: z.object({ SrcName: z.string() }),
  Gateway: z.string(),
  GatewayIPv6: z.string(),
  StaticRoutes: z.array(z.object({ Destination: z.string(), NextHop: z.string() })),
});

/** How far an endpoint has come with its plugin, so that any daemon can undo just that much. */
const EndpointState = z.object({
  joined: z.literal(true).optional(),
  /** The interface's name on the host. */
  source: z.string().optional(),
  exposed: z.literal(true).optional(),
});
type EndpointState = z.infer<typeof EndpointState>;

/** A network plugin by its name, whether or not it is there: stored networks need a driver before their plugin is up. */
export class NetworkPlugin implements NetworkDriver {
  readonly #name: string;
  readonly #resolver: PluginResolver;
  readonly #releaseCalls: ReleaseCalls;
  readonly #stateFolder: string;
  readonly #log: Logger;

  constructor(name: string, resolver: PluginResolver, releaseCalls: ReleaseCalls, stateFolder: string, log: Logger) {
    this.#name = name;
    this.#resolver = resolver;
    this.#releaseCalls = releaseCalls;
    this.#stateFolder = stateFolder;
    this.#log = log;
  }

  async plan(): Promise<undefined> {
    const { Scope } = await this.#resolver.call(this.#name, "NetworkDriver.GetCapabilities", {}, Capabilities);
    if (Scope === "local") return;
    throw forbidden(
      `plugin ${this.#name} has the scope "${Scope}", and only network plugins of local scope are supported`,
    );
  }

  async create(network: Network): Promise<void> {
    await this.#call("CreateNetwork", networkRequestOf(network), EmptyReply);
  }

  /** A plugin keeps its networks itself. */
  async restore(): Promise<void> {}

  /** A plugin that has been removed, or has forgotten the network, must not make it impossible to remove. */
  async remove({ id }: Network): Promise<void> {
    const deleting = this.#resolver.call(this.#name, "NetworkDriver.DeleteNetwork", { NetworkID: id }, EmptyReply);
    await deleting.catch(ignoreKind("notFound")).catch((error: unknown) => {
      ignorePluginError(error);
      return this.#releaseCalls.send(`delete a network in plugin ${this.#name}`, () => Promise.reject(error));
    });
  }

  async join(joining: JoinRequest): Promise<JoinResult> {
    const { network, endpoint, namespace, sandboxPath, options } = joining;
    const ids = { NetworkID: network.id, EndpointID: endpoint.id };
    const ports = portOptionsOf(joining);
    this.#saveState(endpoint, {});
    const creation = { ...ids, Interface: interfaceOf(endpoint), Options: { ...ports, ...options } };
    const { Interface } = await this.#call("CreateEndpoint", creation, CreateEndpointReply);
    this.#saveState(endpoint, { joined: true });
    const reply = await this.#call("Join", { ...ids, SandboxKey: sandboxPath, Options: ports }, JoinReply);

    const source = reply.InterfaceName.SrcName;
    this.#saveState(endpoint, { joined: true, source });
    await this.#moveIn(source, {
      name: endpoint.interfaceName,
      namespaceFd: namespace.fd,
      mac: Interface.MacAddress || endpoint.mac,
    });
    const gateways = [reply.Gateway, reply.GatewayIPv6].filter(Boolean).map((text) => addressFrom(this.#name, text));
    const own = [Interface.Address, Interface.AddressIPv6].filter(Boolean).map((text) => subnetFrom(this.#name, text));
    const isRouted = gateways.length > 0 && !network.internal;
    return {
      addresses: Object.fromEntries(
        own.map(({ family, address, prefixLength }) => [family, { address, prefixLength, poolId: "" }]),
      ),
      gateways: isRouted ? Object.fromEntries(gateways.map((gateway) => [familyOf(gateway), gateway])) : {},
      routes: reply.StaticRoutes.map(({ Destination, NextHop }) => ({
        destination: `${subnetFrom(this.#name, Destination)}`,
        gateway: NextHop ? addressFrom(this.#name, NextHop) : undefined,
      })),
      carrier: async () => {
        if (!isRouted) return;
        this.#saveState(endpoint, { joined: true, source, exposed: true });
        await this.#call("ProgramExternalConnectivity", { ...ids, Options: ports }, EmptyReply).catch(
          ignoreUnknownMethod,
        );
      },
    };
  }

  async leave(network: Network, endpoint: Endpoint, namespace: NetNamespace | undefined): Promise<void> {
    const statePath = join(this.#stateFolder, endpoint.id);
    if (!existsSync(statePath)) return;
    const { joined, source, exposed } = this.#loadState(statePath);
    const ids = { NetworkID: network.id, EndpointID: endpoint.id };
    const steps = [exposed && "RevokeExternalConnectivity", joined && "Leave", "DeleteEndpoint"].filter(
      (step) => step !== undefined,
    );
    try {
      if (source && namespace) await moveOut(namespace, endpoint.interfaceName, source);
    } finally {
      await this.#releaseCalls.send(`end an endpoint in plugin ${this.#name}`, async () => {
        const failures: unknown[] = [];
        for (const step of steps)
          await this.#call(step, ids, EmptyReply)
            .catch(ignoreUnknownMethod)
            .catch((error) => failures.push(error));
        rmSync(statePath, { force: true });
        if (failures.length > 0) throw failures[0];
      });
    }
  }

  async #moveIn(source: string, placement: { name: string; namespaceFd: number; mac: string }): Promise<void> {
    if (!/^([0-9a-f]{2}:){5}[0-9a-f]{2}$/i.test(placement.mac)) {
      throw systemError(`plugin ${this.#name} answered with "${placement.mac}", which is no MAC address`);
    }
    const host = new Netlink("route");
    try {
      const link = isInterfaceName(source) ? await findLink(host, source) : undefined;
      if (!link)
        throw systemError(`plugin ${this.#name} named the interface "${source}", which the host does not have`);
      // Some kinds, such as tunnels and ipvlan, have no address that can be changed.
      const { mac, ...target } = placement;
      await host.request(
        { ...setLink(source, { up: false, mac }), tolerate: ["ENOTSUP", "EINVAL"] },
        moveLink(link.index, target),
      );
    } finally {
      await host.close();
    }
  }

  #loadState(path: string): EndpointState {
    const text = readFileSync(path, "utf8");
    try {
      return parseRecord(text, EndpointState);
    } catch (error) {
      this.#log.warn({ path, reason: messageOf(error) }, "taking an endpoint with a damaged state file for joined");
      return { joined: true };
    }
  }

  #saveState({ id }: Endpoint, state: EndpointState): void {
    mkdirSync(this.#stateFolder, { recursive: true, mode: 0o700 });
    writeFileSync(join(this.#stateFolder, id), JSON.stringify(state));
  }

  #call<S extends z.ZodType>(method: string, body: object, Reply: S): Promise<z.output<S>> {
    return this.#resolver.call(this.#name, `NetworkDriver.${method}`, body, Reply, { expected: true });
  }
}

/** Plugins look for their interface on the host, under its old name, and it may be a physical one. */
async function moveOut({ netlink }: NetNamespace, name: string, source: string): Promise<void> {
  const link = await findLink(netlink, name);
  if (!link) return;
  const namespaceFd = openSync("/proc/self/ns/net", "r");
  try {
    await netlink.request(setLink(name, { up: false }), moveLink(link.index, { name: source, namespaceFd }));
  } finally {
    closeSync(namespaceFd);
  }
}
