import { invalid } from "#core/lib/errors";
import type { IpamDriver } from "./contract.ts";

/** The `null` IPAM driver, for networks whose addresses come from their own driver or from DHCP. */
export const nullIpam: IpamDriver = {
  requiresRequestReplay: true,
  async claimPool({ subnet }) {
    if (subnet) throw invalid(`the null IPAM driver gives out no addresses, so it cannot have the subnet ${subnet}`);
    return undefined;
  },
  async releasePool() {},
  claimAddress: async () => undefined,
  async releaseAddress() {},
};
