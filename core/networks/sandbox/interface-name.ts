import { conflict } from "#core/lib/errors";
import { OptionReader } from "../drivers/options.ts";
import { hasInterfaces, type Network } from "../network.ts";
import { endpointOptionsOf } from "./endpoint-options.ts";
import type { EndpointRequest } from "./owner.ts";

/** The name asked for, or the first free one. `reservedNames` are kept for the endpoints that will ask for them. */
export function chooseInterfaceName(
  network: Network,
  request: EndpointRequest,
  taken: readonly string[],
  reservedNames: readonly (string | undefined)[],
): string {
  if (!hasInterfaces(network)) return "";
  const wanted = endpointOptionsOf(request).interfaceName;
  if (wanted && ["lo", ...taken].includes(wanted))
    throw conflict(`error renaming interface to "${wanted}": the container already has one of that name`);
  if (wanted) return wanted;
  const prefix = new OptionReader(network.options).interfacePrefix();
  const used = new Set([...taken, ...reservedNames]);
  for (let number = 0; ; number++) {
    if (!used.has(`${prefix}${number}`)) return `${prefix}${number}`;
  }
}
