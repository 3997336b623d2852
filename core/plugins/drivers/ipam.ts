import * as z from "zod";
import { StringMap } from "#core/api/common";
import { settlesWithin } from "#core/concurrency";
import { systemError } from "#core/errors";
import { Subnet } from "#core/linux/ip-address";
import type { AddressRequest, IpamDriver, Pool, PoolClaim } from "#core/networks";
import { Nothing, unlessUnknown } from "../client.ts";
import type { Directory } from "../directory.ts";
import type { Peer } from "../peer.ts";
import { addressFrom, subnetFrom } from "./addresses.ts";
import type { Farewells } from "./farewells.ts";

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
      const driver = new IpamPlugin(name, this.#directory, this.#farewells);
      const meeting = driver.meet({ impatient: true });
      // Names that lead nowhere must not pile up.
      meeting.catch(() => this.#drivers.delete(name));
      await settlesWithin(meeting, FIRST_CONTACT_MS);
      return driver;
    };
    const driver = this.#drivers.get(name) ?? meet();
    this.#drivers.set(name, driver);
    return driver;
  }
}

class IpamPlugin implements IpamDriver {
  forgetful = false;
  readonly #name: string;
  readonly #directory: Directory;
  readonly #farewells: Farewells;
  #met: { peer: Peer; addressSpace: string; wantsMac: boolean } | undefined;

  constructor(name: string, directory: Directory, farewells: Farewells) {
    this.#name = name;
    this.#directory = directory;
    this.#farewells = farewells;
  }

  /** Learns what the plugin needs, once for each of its runs. */
  async meet(options: { impatient?: boolean; expected?: boolean }) {
    const peer = await this.#directory.reach("IpamDriver", this.#name, options);
    if (this.#met?.peer === peer) return this.#met;
    const { client } = peer;
    const needs = await client.call("IpamDriver.GetCapabilities", {}, Capabilities, options).catch(unlessUnknown);
    const spaces = await client.call("IpamDriver.GetDefaultAddressSpaces", {}, AddressSpaces, options);
    this.forgetful = needs?.RequiresRequestReplay ?? false;
    this.#met = { peer, addressSpace: spaces.LocalDefaultAddressSpace, wantsMac: needs?.RequiresMACAddress ?? false };
    return this.#met;
  }

  async claimPool({ family, subnet = "", range, options, id }: PoolClaim): Promise<Pool> {
    const { peer, addressSpace } = await this.meet({});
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

  releasePool({ id, gateway, reserved }: Pool): Promise<void> {
    return this.#farewells.send(`give a subnet back to plugin ${this.#name}`, async () => {
      const addresses = new Set([...(gateway ? [gateway] : []), ...Object.values(reserved ?? {})]);
      await Promise.allSettled([...addresses].map((Address) => this.#tell("ReleaseAddress", { PoolID: id, Address })));
      await this.#tell("ReleasePool", { PoolID: id });
    });
  }

  async claimAddress(pool: Pool, { address = "", purpose, mac }: AddressRequest): Promise<string> {
    // A gateway that came with the pool is set aside already.
    if (purpose === "gateway" && address === pool.gateway) return address;
    const { peer, wantsMac } = await this.meet(EXPECTED);
    const Options =
      purpose === "gateway" ? { RequestAddressType: GATEWAY } : wantsMac && mac ? { [MAC_ADDRESS]: mac } : null;
    const reply = await peer.client.call(
      "IpamDriver.RequestAddress",
      { PoolID: pool.id, Address: address, Options },
      Assigned,
    );
    const assigned = addressFrom(this.#name, reply.Address);
    if (Subnet.of(pool.subnet).contains(assigned)) return assigned;
    await this.releaseAddress(pool, assigned);
    throw systemError(`plugin ${this.#name} gave the address ${assigned}, which is not in ${pool.subnet}`);
  }

  releaseAddress({ id }: Pool, address: string): Promise<void> {
    const release = () => this.#tell("ReleaseAddress", { PoolID: id, Address: address });
    return this.#farewells.send(`give ${address} back to plugin ${this.#name}`, release);
  }

  #tell(method: string, body: object): Promise<unknown> {
    return this.#directory.call(this.#name, `IpamDriver.${method}`, body, Nothing, EXPECTED);
  }
}
