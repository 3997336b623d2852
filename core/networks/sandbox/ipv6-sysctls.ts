import { endpointOptionsOf } from "./endpoint-options.ts";
import type { EndpointRequest, SandboxOwner } from "./owner.ts";

/** Whether a container's sysctls turn IPv6 off on an interface. The runtime applies them only after it is set up. */
export function disablesIpv6({ hostConfig }: SandboxOwner, link: string, request?: EndpointRequest): boolean {
  const valueFor = (name: string) =>
    hostConfig.Sysctls?.[`net.ipv6.conf.${name}.disable_ipv6`] ??
    hostConfig.Sysctls?.[`net/ipv6/conf/${name}/disable_ipv6`];
  const ofEndpoint = (request ? endpointOptionsOf(request).sysctls : []).findLast(
    ({ pathFor }) => pathFor(link) === `ipv6/conf/${link}/disable_ipv6`,
  );
  return [valueFor("all"), valueFor(link), ofEndpoint?.value].some((value) => Number(value ?? 0) !== 0);
}
