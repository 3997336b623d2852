import { invalid } from "#core/lib/errors";
import { OptionReader } from "../drivers/options.ts";
import type { EndpointRequest } from "./owner.ts";

const SYSCTLS = "com.docker.network.endpoint.sysctls";

/** The `DriverOpts` that hold for every driver. Throws `invalid` for those that cannot be read. */
export function endpointOptionsOf({ DriverOpts }: EndpointRequest) {
  const settings = (DriverOpts?.[SYSCTLS] ?? "").split(",").filter(Boolean);
  return {
    interfaceName: new OptionReader(DriverOpts ?? {}).interfaceName("com.docker.network.endpoint.ifname"),
    sysctls: settings.map((setting) => {
      const [, protocol, group, name, value = ""] =
        /^net\.(ipv4|ipv6|mpls)\.(\w+)\.IFNAME\.(\w+)=(.*)$/i.exec(setting) ?? [];
      if (!name) {
        throw invalid(
          `unrecognised network interface sysctl '${setting}'; represent 'net.X.Y.ethN.Z=V' as 'net.X.Y.IFNAME.Z=V', 'X' must be 'ipv4', 'ipv6' or 'mpls'`,
        );
      }
      return { setting, value, pathFor: (link: string) => `${protocol}/${group}/${link}/${name}` };
    }),
  };
}
