import { settlesWithin } from "#core/lib/concurrency";
import { stat } from "#core/lib/fs";
import { isAnyAddress, isLoopback, Subnet } from "#core/linux/ip-address";
import { ignoreUnreadable, type ResolvConf, readResolvConf } from "../files/resolv-conf.ts";

/** Queries that come within this time share one look at the file. */
const FRESH_MS = 20;
/** After this, what the file said last is used. */
const CHECK_TIMEOUT_MS = 200;
const RESOLVED_STUBS = ["127.0.0.53", "127.0.0.54"];
const LINK_LOCAL = Subnet.of("fe80::/10");

/** A resolv.conf that is read again when it has changed. Until then it gives the same object. */
class ResolvConfFile {
  readonly #path: string;
  #known: { version: string; conf: ResolvConf } | undefined;
  #check: Promise<ResolvConf> | undefined;
  #checkedAt = -Infinity;

  constructor(path: string) {
    this.#path = path;
  }

  async current(): Promise<ResolvConf> {
    if (this.#known && performance.now() - this.#checkedAt < FRESH_MS) return this.#known.conf;
    this.#check ??= this.#read().finally(() => (this.#check = undefined));
    const [check, known] = [this.#check, this.#known];
    return known && !(await settlesWithin(check, CHECK_TIMEOUT_MS)) ? known.conf : check;
  }

  async #read(): Promise<ResolvConf> {
    const startedAt = performance.now();
    const stats = await stat(this.#path).catch(ignoreUnreadable);
    const version = `${stats?.dev} ${stats?.ino} ${stats?.ctimeMs} ${stats?.size}`;
    if (this.#known?.version !== version) this.#known = { version, conf: await readResolvConf(this.#path) };
    this.#checkedAt = startedAt;
    return this.#known.conf;
  }
}

/** The host's DNS settings, which change when it joins another network or a VPN. */
export class HostResolvers {
  readonly #file = new ResolvConfFile("/etc/resolv.conf");
  readonly #resolvedFile = new ResolvConfFile("/run/systemd/resolve/resolv.conf");

  current(): Promise<ResolvConf> {
    return this.#file.current();
  }

  /** As libc sees it, a file that names no server means the local one. */
  async servers(): Promise<readonly string[]> {
    const { servers } = await this.current();
    return servers.length > 0 ? servers : ["127.0.0.1"];
  }

  /** For those who cannot reach the host's loopback: where it has only systemd-resolved's stub, what is behind that. */
  async behindStub(): Promise<ResolvConf> {
    const conf = await this.current();
    if (conf.servers.length === 0 || !conf.servers.every((server) => RESOLVED_STUBS.includes(server))) return conf;
    const upstream = await this.#resolvedFile.current();
    return upstream.servers.length > 0 ? upstream : conf;
  }
}

const isHostOnly = (server: string) =>
  server.includes("%") || isLoopback(server) || isAnyAddress(server) || LINK_LOCAL.contains(server);

/** Those of the host's servers that a container can ask by itself. */
export const reachableServers = (servers: readonly string[], hasIpv6: boolean): string[] =>
  servers.filter((server) => !isHostOnly(server) && (hasIpv6 || !server.includes(":")));
