import { lookup } from "node:dns/promises";
import { BlockList, isIP } from "node:net";
import type { Proxies } from "./settings.ts";

export const LOOPBACK_RANGES = ["::1/128", "127.0.0.0/8"];

export const hostnameOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, "");
export const portOf = (url: URL): number => Number(url.port) || (url.protocol === "https:" ? 443 : 80);
const familyOf = (address: string) => (isIP(address) === 6 ? "ipv6" : "ipv4");

function isRange(text: string): boolean {
  const [, address = "", bits] = /^(.*)\/(\d{1,3})$/.exec(text) ?? [];
  return isIP(address) !== 0 && Number(bits) <= (isIP(address) === 6 ? 128 : 32);
}

function inRange(address: string, range: string): boolean {
  if (!isIP(address) || !isRange(range)) return false;
  const [network = "", bits] = range.split("/");
  const list = new BlockList();
  list.addSubnet(network, Number(bits), familyOf(network));
  return list.check(address, familyOf(address));
}

/** Whether `host[:port]` is listed, or resolves into a listed range. Loopback always counts. */
export async function isInsecure(host: string, listed: readonly string[]): Promise<boolean> {
  if (listed.includes(host)) return true;
  const name = hostnameOf(new URL(`https://${host}`));
  // A name that does not resolve here may still resolve at a proxy.
  const found = isIP(name) ? [{ address: name }] : await lookup(name, { all: true }).catch(() => []);
  return found.some(({ address }) => [...LOOPBACK_RANGES, ...listed].some((range) => inRange(address, range)));
}

/** The proxy for a URL, by the rules that Go programs apply to `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`. */
export function proxyFor(url: URL, { http, https, bypass = "" }: Proxies): string | undefined {
  const proxy = url.protocol === "https:" ? https : http;
  const name = hostnameOf(url);
  if (!proxy || name === "localhost") return undefined;
  const port = `${portOf(url)}`;
  const bypasses = (entry: string) => {
    if (entry === "*" || entry === name || inRange(name, entry)) return true;
    const [, pattern = entry, onlyPort = port] = /^\[?(.+?)\]?:(\d+)$/.exec(isIP(entry) ? "" : entry) ?? [];
    const suffix = pattern.replace(/^\*?\.?/, ".");
    return onlyPort === port && (name === pattern || (!isIP(name) && suffix !== "." && name.endsWith(suffix)));
  };
  const entries = bypass.split(",").map((entry) => entry.trim().toLowerCase());
  if ([...LOOPBACK_RANGES, ...entries].some(bypasses)) return undefined;
  return proxy.includes("://") ? proxy : `http://${proxy}`;
}
