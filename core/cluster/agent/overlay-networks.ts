import * as z from "zod";
import { Strings } from "#core/api/common";
import { Condition, KeyedMutex } from "#core/lib/concurrency";
import { conflict, ignoreCodes, messageOf, systemError } from "#core/lib/errors";
import { mkdir, readFile, rename, rm, writeFile } from "#core/lib/fs";
import { familyOf, Subnet } from "#core/linux/ip-address";
import type { NameSource } from "#core/networks";
import {
  DATA_PATH_OPTION,
  type IngressUplink,
  OverlayNamespace,
  type OverlayTopology,
} from "#core/networks/drivers/overlay";
import { parseRecord } from "#core/store";
import type { LocalEngine } from "../config.ts";
import type { AssignedNetwork } from "../rpc/protocol.ts";
import { subnetAround, subnetsOf } from "../state/addresses.ts";
import { SwarmNetworkSpec } from "../state/records.ts";
import { claimUplink, gatewayBridge, IngressPorts } from "./ingress.ts";

const RETRY_MS = 1000;
const NETWORK_TIMEOUT_MS = 30_000;

const SavedNetworks: z.ZodType<AssignedNetwork[]> = z.array(
  z.object({
    id: z.string(),
    spec: SwarmNetworkSpec,
    dataPathPort: z.number(),
    peers: z.array(
      z.object({ address: z.string(), nodeId: z.string(), via: z.string(), balances: z.boolean().optional() }),
    ),
    names: z.array(z.tuple([z.string(), Strings])),
    balancing: z.array(
      z.object({
        address: z.string(),
        targets: Strings,
        ports: z.array(
          z.object({ protocol: z.enum(["tcp", "udp", "sctp"]), published: z.number(), target: z.number() }),
        ),
      }),
    ),
  }),
);

const layoutPathIn = (runFolder: string) => `${runFolder}/networks.json`;

export const forgetLayout = (runFolder: string): Promise<void> => rm(layoutPathIn(runFolder), { force: true });

/** Keeps this node's overlay networks, their names in DNS and the ingress ports as the leader last described them. */
export class OverlayNetworks implements NameSource {
  readonly #engine: LocalEngine;
  readonly #nodeId: string;
  readonly #closing: AbortSignal;
  readonly #mutex = new KeyedMutex();
  readonly #changed = new Condition();
  readonly #switches = new Map<string, OverlayNamespace>();
  readonly #ports: IngressPorts;
  /** By network ID: true once it works, or why it does not. */
  readonly #outcomes = new Map<string, true | string>();
  #wanted: readonly AssignedNetwork[] = [];
  #names = new Map<string, Map<string, string[]>>();
  #uplink: { networkId: string; link: IngressUplink } | undefined;
  #saved = "[]";
  #lastWarning = "";
  #retry: NodeJS.Timeout | undefined;

  constructor(engine: LocalEngine, nodeId: string, closing: AbortSignal) {
    this.#engine = engine;
    this.#nodeId = nodeId;
    this.#closing = closing;
    this.#ports = new IngressPorts(engine.networks);
  }

  addressesOf(networkId: string, name: string): readonly string[] | undefined {
    return this.#names.get(networkId)?.get(name);
  }

  nameOf(networkId: string, address: string): string | undefined {
    return this.#names
      .get(networkId)
      ?.entries()
      .find(([name, addresses]) => !name.startsWith("tasks.") && addresses.includes(address))?.[0];
  }

  /** Carries on from the last daemon's layout, so that names and ports work even if no manager can be reached. */
  async restore(): Promise<void> {
    const text = await readFile(layoutPathIn(this.#engine.config.runFolder), "utf8").catch(ignoreCodes("ENOENT"));
    if (text) await this.apply(parseRecord(text, SavedNetworks));
  }

  /** Never rejects: what fails is logged and tried again. */
  apply(networks: readonly AssignedNetwork[]): Promise<void> {
    this.#wanted = networks;
    return this.#mutex.run("", () => this.#reconcile());
  }

  /** Resolves once the networks work here. */
  async awaitNetworks(ids: readonly string[], signal: AbortSignal): Promise<void> {
    const firstMissing = () => ids.find((id) => this.#outcomes.get(id) !== true);
    if (await this.#changed.until(() => !firstMissing(), signal, NETWORK_TIMEOUT_MS)) return;
    throw systemError(
      `cannot set up network ${firstMissing()}: ${this.#outcomes.get(firstMissing() ?? "") ?? "the leader has not described it"}`,
    );
  }

  /** Resolves once the signal has aborted and nothing more will be done. What is in the kernel stays. */
  close(): Promise<void> {
    return this.#mutex.run("", async () => {
      clearTimeout(this.#retry);
      await Promise.all(this.#switches.values().map((each) => each.close()));
    });
  }

  closePorts(): Promise<void> {
    return this.#ports.set([], "");
  }

  async #reconcile(): Promise<void> {
    clearTimeout(this.#retry);
    if (this.#closing.aborted) return;
    const wanted = this.#wanted;
    const problems: string[] = [];
    const attempt = (work: Promise<unknown>) =>
      work.then(
        () => true as const,
        (error: unknown) => problems[problems.push(messageOf(error)) - 1] ?? "",
      );

    await attempt(this.#save(wanted));
    const someLinger = (await attempt(this.#removeUnwanted(wanted))) !== true || this.#unwanted(wanted).length > 0;
    for (const network of wanted) this.#outcomes.set(network.id, await attempt(this.#configure(network)));
    this.#names = new Map(wanted.map(({ id, names }) => [id, new Map(names)]));
    const ingress = wanted.find(({ id }) => id === this.#uplink?.networkId);
    await attempt(
      this.#ports.set(ingress?.balancing.flatMap(({ ports }) => ports) ?? [], this.#uplink?.link.address.address ?? ""),
    );
    this.#changed.notify();

    const warning = problems.join("; ");
    if (warning && warning !== this.#lastWarning) this.#engine.log.warn(`swarm networks: ${warning}`);
    this.#lastWarning = warning;
    if (warning || someLinger) this.#retry = setTimeout(() => this.apply(this.#wanted), RETRY_MS).unref();
  }

  async #save(networks: readonly AssignedNetwork[]): Promise<void> {
    const text = JSON.stringify(networks);
    if (text === this.#saved) return;
    const { runFolder } = this.#engine.config;
    await mkdir(runFolder, { recursive: true, mode: 0o700 });
    await writeFile(`${layoutPathIn(runFolder)}.new`, text);
    await rename(`${layoutPathIn(runFolder)}.new`, layoutPathIn(runFolder));
    this.#saved = text;
  }

  #unwanted(wanted: readonly AssignedNetwork[]) {
    return this.#engine.networks.networkStore
      .all()
      .filter(({ id, scope }) => scope === "swarm" && !wanted.some((each) => each.id === id));
  }

  /** One that still has containers stays until they have stopped. */
  async #removeUnwanted(wanted: readonly AssignedNetwork[]): Promise<void> {
    const { networkStore: catalog, connections } = this.#engine.networks;
    for (const id of this.#outcomes.keys()) if (!wanted.some((each) => each.id === id)) this.#outcomes.delete(id);
    for (const network of this.#unwanted(wanted).filter(({ id }) => connections.usersOf(id).length === 0)) {
      await this.#switches.get(network.id)?.close();
      this.#switches.delete(network.id);
      if (this.#uplink?.networkId === network.id) this.#uplink = undefined;
      await catalog.remove(network);
    }
  }

  async #configure(network: AssignedNetwork): Promise<void> {
    const { networks, config } = this.#engine;
    const { id, spec, peers, balancing, dataPathPort } = network;
    const self = peers.find(({ nodeId, balances }) => balances && nodeId === this.#nodeId);
    if (!self) throw systemError(`this node has no address on network ${spec.name}`);
    if (!spec.internal) await gatewayBridge(networks);
    if (!networks.networkStore.find(id)) {
      if (networks.networkStore.named(spec.name)) throw conflict(`this node has another network named ${spec.name}`);
      const options = { ...spec.options, [DATA_PATH_OPTION]: `${dataPathPort}/${familyOf(self.via)}` };
      await networks.networkStore.create({ ...spec, options, ipam: { ...spec.ipam, driver: "overlay" } }, id);
    }
    const overlay = this.#switches.get(id) ?? new OverlayNamespace(config.overlayFolder, id);
    this.#switches.set(id, overlay);

    // A node whose address is of another family cannot be reached, and must not spoil the network for the rest.
    const remotes = peers.filter(({ nodeId, via }) => nodeId !== this.#nodeId && familyOf(via) === familyOf(self.via));
    const layout: OverlayTopology = {
      own: new Subnet(self.address, subnetAround(network, self.address)?.prefixLength ?? 32),
      subnets: subnetsOf(network),
      remotes: new Map(remotes.map(({ address, via }) => [address, via])),
      balancing,
      nodeAddresses: spec.ingress ? peers.filter(({ balances }) => balances).map(({ address }) => address) : undefined,
    };
    await overlay.apply(layout);
    if (!spec.ingress || this.#uplink?.networkId === id) return;
    const link = await claimUplink(networks);
    await overlay.connect(link);
    this.#uplink = { networkId: id, link };
  }
}
