import { invalid, messageOf } from "#core/lib/errors";
import { familyOf, Subnet } from "#core/linux/ip-address";
import { getLink, setIpv4Setting, setLink } from "#core/linux/links";
import { type NetNamespace, setNetSysctl } from "#core/linux/net-namespace";
import { addAddress, setRoute } from "#core/linux/routing";
import type { JoinResult } from "../drivers/contract.ts";
import type { Endpoint } from "../network.ts";
import { endpointOptionsOf } from "./endpoint-options.ts";
import type { EndpointRequest } from "./owner.ts";

/** Gives the interface that a driver has put into a namespace its addresses, and brings it up. Gives its MAC address. */
export async function setUpInterface(
  namespace: NetNamespace,
  { interfaceName: name, addresses, mac: wantedMac }: Endpoint,
  request: EndpointRequest,
  joined: JoinResult,
): Promise<string> {
  const { netlink } = namespace;
  const { index, mac } = await getLink(netlink, name);
  const subnets = [
    ...Object.values(addresses).map(({ address, prefixLength }) => new Subnet(address, prefixLength)),
    ...(request.IPAMConfig?.LinkLocalIPs ?? []).map(
      (address) => new Subnet(address, familyOf(address) === 4 ? 16 : 64),
    ),
  ];
  if (subnets.some(({ family }) => family === 6)) {
    namespace.enter(() => {
      setNetSysctl(`ipv6/conf/${name}/ndisc_notify`, 1);
      // Neighbour discovery needs the link-local address, which duplicate detection would hold back.
      setNetSysctl(`ipv6/conf/${name}/accept_dad`, 0);
      setNetSysctl(`ipv6/conf/${name}/disable_ipv6`, 0);
    });
  }
  for (const { setting, value, pathFor } of endpointOptionsOf(request).sysctls) {
    try {
      if (!namespace.enter(() => setNetSysctl(pathFor(name), value))) throw new Error("there is no such setting");
    } catch (error) {
      throw invalid(`cannot set ${setting}: ${messageOf(error)}`);
    }
  }
  await netlink.request(
    setIpv4Setting(name, "arp_notify", 1),
    ...subnets.map((subnet) => addAddress(index, subnet)),
    setLink(name, { up: true }),
    ...(joined.routes ?? []).map(({ destination: text, gateway }) => {
      const destination = Subnet.of(text);
      return setRoute({ family: destination.family, destination, gateway, linkIndex: index });
    }),
  );
  await joined.carrier?.();
  // Neighbours may remember the last holder of these addresses. Setting the MAC address makes the kernel tell them.
  if (mac === wantedMac) await netlink.request({ ...setLink(name, { mac }), tolerate: ["EADDRINUSE", "EBUSY"] });
  return mac;
}
