import { setImmediate as nextTurn } from "node:timers/promises";
import { invalid } from "#core/lib/errors";
import { canonicalAddress } from "#core/linux/ip-address";

export const HOST_GATEWAY = "host-gateway";

export const IPV4_HOSTS = "127.0.0.1\tlocalhost\n";
export const STANDARD_HOSTS = `${IPV4_HOSTS}::1\tlocalhost ip6-localhost ip6-loopback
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

const BYTES_PER_TURN = 64 * 1024;
const NEWLINE = 10;

/** Swaps the lines that we wrote for new ones, and keeps whatever else is in the file, byte for byte. */
export async function replaceLines(file: Buffer, before: readonly string[], after: readonly string[]): Promise<Buffer> {
  const setOf = (lines: readonly string[]) => new Set(lines.map((line) => Buffer.from(line).toString("latin1")));
  const missing = setOf(after);
  const unwanted = setOf(before).difference(missing);
  const joined = (lines: string[]) => Buffer.from([...lines, ""].join("\n"), "latin1");
  const parts: Buffer[] = [];
  for (let start = 0; start < file.length; ) {
    if (start > 0) await nextTurn();
    // A line that reaches past the slice is taken whole, which is quick however long it is.
    const newline = file.indexOf(NEWLINE, Math.min(start + BYTES_PER_TURN, file.length - 1));
    const end = newline < 0 ? file.length : newline;
    const lines = file.toString("latin1", start, end).split("\n");
    for (const line of lines) missing.delete(line);
    parts.push(joined(lines.filter((line) => !unwanted.has(line))));
    start = end + 1;
  }
  return Buffer.concat([...parts, joined([...missing])]);
}
