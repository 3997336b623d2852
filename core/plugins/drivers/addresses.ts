import { systemError } from "#core/lib/errors";
import { canonicalAddress, Subnet } from "#core/linux/ip-address";

/** An address from a plugin's reply, without the prefix length that it may have. */
export function addressFrom(plugin: string, text: string): string {
  const address = canonicalAddress(text.replace(/\/\d+$/, ""));
  if (!address) throw systemError(`plugin ${plugin} answered with ${JSON.stringify(text)}, which is no IP address`);
  return address;
}

export function subnetFrom(plugin: string, text: string): Subnet {
  const subnet = Subnet.parse(text);
  if (!subnet) throw systemError(`plugin ${plugin} answered with ${JSON.stringify(text)}, which is no subnet`);
  return subnet;
}
