import { ignoreCodes } from "#core/lib/errors";
import { open } from "#core/lib/fs";
import { canonicalAddress } from "#core/linux/ip-address";

export interface ResolvConf {
  servers: readonly string[];
  search: readonly string[];
  options: readonly string[];
}

/** Lines past this are not read. */
const MAX_BYTES = 64 * 1024;

/** As for libc, such a file is an empty one. */
export const ignoreUnreadable = ignoreCodes("ENOENT", "ENOTDIR", "EISDIR", "ELOOP", "EACCES");

/** An IPv6 address may name its interface, as in `fe80::1%eth0`. */
function serverIn(text = ""): string[] {
  const [written = "", zone] = text.split("%");
  const address = canonicalAddress(written);
  return address ? [zone && address.includes(":") ? `${address}%${zone}` : address] : [];
}

export function parseResolvConf(text: string): ResolvConf {
  const conf = { servers: [] as string[], search: [] as string[], options: [] as string[] };
  for (const line of text.split("\n")) {
    const [keyword, ...values] = line
      .replace(/[#;].*/, "")
      .trim()
      .split(/\s+/);
    if (keyword === "nameserver") conf.servers.push(...serverIn(values[0]));
    else if ((keyword === "search" || keyword === "domain") && values.length > 0) conf.search = values;
    else if (keyword === "options") for (const value of values) conf.options.push(value);
  }
  return conf;
}

export function renderResolvConf({ servers, search, options }: ResolvConf): string {
  const domains = search.filter((domain) => domain !== ".");
  return [
    "# Written by Davit, which leaves it alone once it has been edited.",
    ...servers.map((server) => `nameserver ${server}`),
    ...(domains.length > 0 ? [`search ${domains.join(" ")}`] : []),
    ...(options.length > 0 ? [`options ${options.join(" ")}`] : []),
    "",
  ].join("\n");
}

/** Each part comes from the first layer that has it. */
export function layered(...layers: ResolvConf[]): ResolvConf {
  const first = (part: keyof ResolvConf) => layers.find((layer) => layer[part].length > 0)?.[part] ?? [];
  return { servers: first("servers"), search: first("search"), options: first("options") };
}

export async function readResolvConf(path: string): Promise<ResolvConf> {
  await using file = await open(path).catch(ignoreUnreadable);
  const bytes = (await file?.read(0, MAX_BYTES).catch(ignoreUnreadable)) ?? Buffer.alloc(0);
  return parseResolvConf(`${bytes.length < MAX_BYTES ? bytes : bytes.subarray(0, bytes.lastIndexOf("\n") + 1)}`);
}
