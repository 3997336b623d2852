import * as z from "zod";
import { StringMap } from "#core/api/common";
import { KeyedMutex, settlesWithin } from "#core/lib/concurrency";
import { systemError } from "#core/lib/errors";
import { Subnet } from "#core/linux/ip-address";
import type { AddressRequest, IpamDriver, Pool, PoolClaim } from "#core/networks";
import type { Peer } from "../active-plugin.ts";
import { Nothing, unlessRefused, unlessUnknown } from "../client.ts";
import type { Directory } from "../resolver.ts";
import type { ReachOptions } from "../unmanaged.ts";
import { addressFrom, subnetFrom } from "./addresses.ts";
import type { Farewells } from "./release-calls.ts";

const GATEWAY = "com.docker.network.gateway";
const MAC_ADDRESS = "com.docker.network.endpoint.macaddress";
/** Boot waits this long to learn whether a plugin must be reminded of the addresses in use. */
const FIRST_CONTACT_MS = 5000;
const EXPECTED = { expected: true };

const Capabilities = z.object({ RequiresMACAddress: z.boolean(), RequiresRequestReplay: z.boolean() });
const AddressSpaces = z.object({ LocalDefaultAddressSpace: z.string() });
const Granted = z.object({ PoolID: z.string(), Pool: z.string(), Data: StringMap });
const Assigned = z.object({ Address: z.string() });

/** The IPAM plugins by name. Any name has a driver, whose calls fail while there is no such plugin. */
export class IpamPlugins {
  readonly #directory: Directory;
  readonly #farewells: Farewells;
  readonly #drivers = new Map<string, Promise<IpamDriver>>();

  constructor(directory: Directory, farewells: Farewells) {
    this.#directory = directory;
    this.#farewells = farewells;
  }

  get(name: string): Promise<IpamDriver> {
    const meet = async () => {
      // Names that lead nowhere must not pile up.
      const driver = new IpamPlugin(name, this.#directory, this.#farewells, () => this.#drivers.delete(name));
      await settlesWithin(driver.meet({ impatient: true }), FIRST_CONTACT_MS);
      return driver;
    };
    const driver = this.#drivers.get(name) ?? meet();
    this.#drivers.set(name, driver);
    return driver;
  }
}

interface Acquaintance {
  peer: Peer;
  addressSpace: string;
  wantsMac: boolean;
}

class IpamPlugin implements IpamDriver {
  /** Assumed until the plugin has said, so that boot's reminders are there for one that comes late. */
  forgetful = true;
  readonly #name: string;
  readonly #directory: Directory;
  readonly #farewells: Farewells;
  readonly #forget: () => void;
  readonly #meetings = new KeyedMutex();
  /** Boot's claims of what is in use, made before the plugin first answered. */
  readonly #reminders: ((met: Acquaintance) => Promise<unknown>)[] = [];
  #met: Acquaintance | undefined;

  constructor(name: string, directory: Directory, farewells: Farewells, forget: () => void) {
    this.#name = name;
    this.#directory = directory;
    this.#farewells = farewells;
    this.#forget = forget;
  }

  /** Learns what the plugin needs, once for each of its runs. */
  async meet(options: ReachOptions): Promise<Acquaintance> {
    const peer = await this.#directory.reach("IpamDriver", this.#name, options);
    return this.#meetings.run("", async () => {
      if (this.#met?.peer === peer) return this.#met;
      const { client } = peer;
      const needs = await client.call("IpamDriver.GetCapabilities", {}, Capabilities, options).catch(unlessUnknown);
      const spaces = await client.call("IpamDriver.GetDefaultAddressSpaces", {}, AddressSpaces, options);
      const met = { peer, addressSpace: spaces.LocalDefaultAddressSpace, wantsMac: needs?.RequiresMACAddress ?? false };
      this.forgetful = needs?.RequiresRequestReplay ?? false;
      // A refusal means that the plugin still knows the claim.
      for (; this.forgetful && this.#reminders.length > 0; this.#reminders.shift()) {
        await this.#reminders[0]?.(met).catch(unlessRefused);
      }
      this.#reminders.length = 0;
      this.#met = met;
      return met;
    });
  }

  async claimPool(claim: PoolClaim): Promise<Pool> {
    const { id, subnet, range } = claim;
    if (id && subnet && !this.#met) {
      this.#reminders.push((met) => this.#requestPool(met, claim));
      return { id, subnet, range };
    }
    const met = await this.meet({}).catch((error: unknown) => {
      if (!this.#met && this.#reminders.length === 0) this.#forget();
      throw error;
    });
    return this.#requestPool(met, claim);
  }

  releasePool({ id, gateway, reserved }: Pool): Promise<void> {
    return this.#farewells.send(`give a subnet back to plugin ${this.#name}`, async () => {
      const addresses = new Set([...(gateway ? [gateway] : []), ...Object.values(reserved ?? {})]);
      await Promise.allSettled([...addresses].map((Address) => this.#tell("ReleaseAddress", { PoolID: id, Address })));
      await this.#tell("ReleasePool", { PoolID: id });
    });
  }

  async claimAddress(pool: Pool, request: AddressRequest): Promise<string> {
    // Every new endpoint has a MAC address, and every new network has met the plugin.
    if (request.address && !request.mac && !this.#met) {
      this.#reminders.push((met) => this.#requestAddress(met, pool, request));
      return request.address;
    }
    // A gateway that came with the pool is set aside already.
    if (request.purpose === "gateway" && pool.gateway && request.address === pool.gateway) return pool.gateway;
    const assigned = await this.#requestAddress(await this.meet(EXPECTED), pool, request);
    if (Subnet.of(pool.subnet).contains(assigned)) return assigned;
    await this.releaseAddress(pool, assigned);
    throw systemError(`plugin ${this.#name} gave the address ${assigned}, which is not in ${pool.subnet}`);
  }

  releaseAddress({ id }: Pool, address: string): Promise<void> {
    const release = () => this.#tell("ReleaseAddress", { PoolID: id, Address: address });
    return this.#farewells.send(`give ${address} back to plugin ${this.#name}`, release);
  }

  async #requestPool({ peer, addressSpace }: Acquaintance, claim: PoolClaim): Promise<Pool> {
    const { family, subnet = "", range, options, id } = claim;
    const request = {
      AddressSpace: addressSpace,
      Pool: subnet,
      SubPool: range ?? "",
      Options: options,
      V6: family === 6,
    };
    const granted = await peer.client.call("IpamDriver.RequestPool", request, Granted);
    const gateway = granted.Data[GATEWAY];
    return {
      id: id ?? granted.PoolID,
      subnet: `${subnetFrom(this.#name, granted.Pool)}`,
      range,
      gateway: gateway ? addressFrom(this.#name, gateway) : undefined,
    };
  }

  async #requestAddress({ peer, wantsMac }: Acquaintance, pool: Pool, { address = "", purpose, mac }: AddressRequest) {
    const forEndpoint = wantsMac && mac ? { [MAC_ADDRESS]: mac } : null;
    const Options = purpose === "gateway" ? { RequestAddressType: GATEWAY } : forEndpoint;
    const request = { PoolID: pool.id, Address: address, Options };
    return addressFrom(this.#name, (await peer.client.call("IpamDriver.RequestAddress", request, Assigned)).Address);
  }

  async #tell(method: string, body: object): Promise<void> {
    await (await this.meet(EXPECTED)).peer.client.call(`IpamDriver.${method}`, body, Nothing);
  }
}
