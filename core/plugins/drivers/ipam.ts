import * as z from "zod";
import { StringMap } from "#core/api/common";
import { KeyedMutex, settlesWithin } from "#core/lib/concurrency";
import { systemError } from "#core/lib/errors";
import { Subnet } from "#core/linux/ip-address";
import type { AddressRequest, IpamDriver, Pool, PoolClaim } from "#core/networks";
import type { ActivePlugin } from "../active-plugin.ts";
import { EmptyReply, ignorePluginError, ignoreUnknownMethod } from "../client.ts";
import type { PluginResolver } from "../resolver.ts";
import type { LookupOptions } from "../unmanaged.ts";
import { addressFrom, subnetFrom } from "./addresses.ts";
import type { ReleaseCalls } from "./release-calls.ts";

const GATEWAY = "com.docker.network.gateway";
const MAC_ADDRESS = "com.docker.network.endpoint.macaddress";
/** Start-up waits this long to learn whether a plugin needs the requests for addresses in use replayed. */
const NEGOTIATE_TIMEOUT_MS = 5000;
/** Past this many, the names that have led to no plugin are forgotten. */
const MAX_UNKNOWN_NAMES = 256;
const EXPECTED = { expected: true };

const Capabilities = z.object({ RequiresMACAddress: z.boolean(), RequiresRequestReplay: z.boolean() });
const AddressSpaces = z.object({ LocalDefaultAddressSpace: z.string() });
const PoolReply = z.object({ PoolID: z.string(), Pool: z.string(), Data: StringMap });
const AddressReply = z.object({ Address: z.string() });

/** The IPAM plugins by name. Any name has a driver, whose calls fail while there is no such plugin. */
export class IpamPlugins {
  readonly #resolver: PluginResolver;
  readonly #releaseCalls: ReleaseCalls;
  readonly #drivers = new Map<string, Promise<IpamDriver>>();
  readonly #unknown = new Map<string, IpamPlugin>();

  constructor(resolver: PluginResolver, releaseCalls: ReleaseCalls) {
    this.#resolver = resolver;
    this.#releaseCalls = releaseCalls;
  }

  get(name: string): Promise<IpamDriver> {
    const negotiate = async () => {
      // Names that lead nowhere must not pile up.
      const driver = new IpamPlugin(name, this.#resolver, this.#releaseCalls, () => this.#drivers.delete(name));
      await settlesWithin(driver.negotiate({ failFast: true }), NEGOTIATE_TIMEOUT_MS);
      if (driver.isUnused) this.#noteUnknown(name, driver);
      return driver;
    };
    const driver = this.#drivers.get(name) ?? negotiate();
    this.#drivers.set(name, driver);
    return driver;
  }

  #noteUnknown(name: string, driver: IpamPlugin): void {
    if (this.#unknown.set(name, driver).size <= MAX_UNKNOWN_NAMES) return;
    for (const [each, { isUnused }] of this.#unknown) if (isUnused && each !== name) this.#drivers.delete(each);
    this.#unknown.clear();
  }
}

interface Negotiated {
  plugin: ActivePlugin;
  addressSpace: string;
  wantsMac: boolean;
}

class IpamPlugin implements IpamDriver {
  /** Assumed until the plugin has said, so that start-up's claims can be replayed for one that comes late. */
  requiresRequestReplay = true;
  readonly #name: string;
  readonly #resolver: PluginResolver;
  readonly #releaseCalls: ReleaseCalls;
  readonly #forget: () => void;
  readonly #negotiations = new KeyedMutex();
  /** Start-up's claims of what is in use, made before the plugin first answered. */
  readonly #replays: ((negotiated: Negotiated) => Promise<unknown>)[] = [];
  #negotiated: Negotiated | undefined;

  constructor(name: string, resolver: PluginResolver, releaseCalls: ReleaseCalls, forget: () => void) {
    this.#name = name;
    this.#resolver = resolver;
    this.#releaseCalls = releaseCalls;
    this.#forget = forget;
  }

  get isUnused(): boolean {
    return !this.#negotiated && this.#replays.length === 0;
  }

  /** Learns what the plugin needs, once for each of its runs. */
  async negotiate(options: LookupOptions): Promise<Negotiated> {
    const plugin = await this.#resolver.lookup("IpamDriver", this.#name, options);
    return this.#negotiations.run("", async () => {
      if (this.#negotiated?.plugin === plugin) return this.#negotiated;
      const { client } = plugin;
      const needs = await client
        .call("IpamDriver.GetCapabilities", {}, Capabilities, options)
        .catch(ignoreUnknownMethod);
      const spaces = await client.call("IpamDriver.GetDefaultAddressSpaces", {}, AddressSpaces, options);
      const negotiated = {
        plugin,
        addressSpace: spaces.LocalDefaultAddressSpace,
        wantsMac: needs?.RequiresMACAddress ?? false,
      };
      this.requiresRequestReplay = needs?.RequiresRequestReplay ?? false;
      // A refusal means that the plugin still knows the claim.
      for (; this.requiresRequestReplay && this.#replays.length > 0; this.#replays.shift()) {
        await this.#replays[0]?.(negotiated).catch(ignorePluginError);
      }
      this.#replays.length = 0;
      this.#negotiated = negotiated;
      return negotiated;
    });
  }

  async claimPool(claim: PoolClaim): Promise<Pool> {
    const { id, subnet, range } = claim;
    if (id && subnet && !this.#negotiated) {
      this.#replays.push((negotiated) => this.#requestPool(negotiated, claim));
      return { id, subnet, range };
    }
    const negotiated = await this.negotiate({}).catch((error: unknown) => {
      if (this.isUnused) this.#forget();
      throw error;
    });
    return this.#requestPool(negotiated, claim);
  }

  releasePool({ id, gateway, reserved }: Pool): Promise<void> {
    return this.#releaseCalls.send(`give a subnet back to plugin ${this.#name}`, async () => {
      const addresses = new Set([...(gateway ? [gateway] : []), ...Object.values(reserved ?? {})]);
      // Releasing the pool frees them too, and a failure of that is logged.
      await Promise.allSettled([...addresses].map((Address) => this.#call("ReleaseAddress", { PoolID: id, Address })));
      await this.#call("ReleasePool", { PoolID: id });
    });
  }

  async claimAddress(pool: Pool, request: AddressRequest): Promise<string> {
    // Every new endpoint has a MAC address, and every new network has negotiated with the plugin.
    if (request.address && !request.mac && !this.#negotiated) {
      this.#replays.push((negotiated) => this.#requestAddress(negotiated, pool, request));
      return request.address;
    }
    // A gateway that came with the pool is set aside already.
    if (request.purpose === "gateway" && pool.gateway && request.address === pool.gateway) return pool.gateway;
    const assigned = await this.#requestAddress(await this.negotiate(EXPECTED), pool, request);
    if (Subnet.of(pool.subnet).contains(assigned)) return assigned;
    await this.releaseAddress(pool, assigned);
    throw systemError(`plugin ${this.#name} gave the address ${assigned}, which is not in ${pool.subnet}`);
  }

  releaseAddress({ id }: Pool, address: string): Promise<void> {
    const release = () => this.#call("ReleaseAddress", { PoolID: id, Address: address });
    return this.#releaseCalls.send(`give ${address} back to plugin ${this.#name}`, release);
  }

  async #requestPool({ plugin, addressSpace }: Negotiated, claim: PoolClaim): Promise<Pool> {
    const { family, subnet = "", range, options, id } = claim;
    const request = {
      AddressSpace: addressSpace,
      Pool: subnet,
      SubPool: range ?? "",
      Options: options,
      V6: family === 6,
    };
    const granted = await plugin.client.call("IpamDriver.RequestPool", request, PoolReply);
    const gateway = granted.Data[GATEWAY];
    return {
      id: id ?? granted.PoolID,
      subnet: `${subnetFrom(this.#name, granted.Pool)}`,
      range,
      gateway: gateway ? addressFrom(this.#name, gateway) : undefined,
    };
  }

  async #requestAddress({ plugin, wantsMac }: Negotiated, pool: Pool, { address = "", purpose, mac }: AddressRequest) {
    const forEndpoint = wantsMac && mac ? { [MAC_ADDRESS]: mac } : null;
    const Options = purpose === "gateway" ? { RequestAddressType: GATEWAY } : forEndpoint;
    const request = { PoolID: pool.id, Address: address, Options };
    return addressFrom(
      this.#name,
      (await plugin.client.call("IpamDriver.RequestAddress", request, AddressReply)).Address,
    );
  }

  async #call(method: string, body: object): Promise<void> {
    await (await this.negotiate(EXPECTED)).plugin.client.call(`IpamDriver.${method}`, body, EmptyReply);
  }
}
