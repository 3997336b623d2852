import { invalid } from "#core/lib/errors";
import { canonicalAddress } from "#core/linux/ip-address";

export const HOST_GATEWAY = "host-gateway";

export const STANDARD_HOSTS = `127.0.0.1\tlocalhost
::1\tlocalhost ip6-localhost ip6-loopback
fe00::\tip6-localnet
ff00::\tip6-mcastprefix
ff02::1\tip6-allnodes
ff02::2\tip6-allrouters
`;

/** Names cannot break out of their line, whatever they hold. */
export const hostsLine = (address: string, names: readonly string[]): string =>
  `${address}\t${[...new Set(names)].join(" ").replace(/\p{Cc}/gu, "_")}`;

/** Reads `name:address` or `name=address`. The address may be `host-gateway`. */
export function parseExtraHost(text: string): { name: string; address: string } {
  const [, name, written = ""] = /^([^=]*)=(.*)$/s.exec(text) ?? /^([^:]*):(.*)$/s.exec(text) ?? [];
  if (!name?.trim() || /[\p{Cc}:#]/u.test(name)) throw invalid(`bad format for add-host: ${JSON.stringify(text)}`);
  const address = written === HOST_GATEWAY ? written : canonicalAddress(written.replace(/^\[(.*)\]$/, "$1"));
  if (!address) throw invalid(`invalid IP address in add-host: ${JSON.stringify(written)}`);
  return { name, address };
}

/** Swaps the lines that we wrote for new ones, and keeps whatever else is in the file. */
export function replaceLines(text: string, before: readonly string[], after: readonly string[]): string {
  const kept = text
    .replace(/\n$/, "")
    .split("\n")
    .filter((line) => after.includes(line) || !before.includes(line));
  return `${[...kept, ...after.filter((line) => !kept.includes(line))].join("\n")}\n`;
}
