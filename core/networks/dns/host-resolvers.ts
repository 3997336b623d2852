import { settlesWithin } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { stat } from "#core/lib/fs";
import { isLoopback } from "#core/linux/ip-address";
import { type ResolvConf, readResolvConf } from "../files/resolv-conf.ts";

const PATH = "/etc/resolv.conf";
/** Queries that come within this time share one look at the file. */
const FRESH_MS = 20;
/** After this, what the file said last is used. */
const CHECK_TIMEOUT_MS = 200;

/** The host's resolv.conf, which changes when it joins another network or a VPN. */
export class HostResolvers {
  #known: { version: string; conf: ResolvConf } | undefined;
  #check: Promise<ResolvConf> | undefined;
  #checkedAt = -Infinity;

  async current(): Promise<ResolvConf> {
    if (this.#known && performance.now() - this.#checkedAt < FRESH_MS) return this.#known.conf;
    this.#check ??= this.#read().finally(() => (this.#check = undefined));
    const [check, known] = [this.#check, this.#known];
    return known && !(await settlesWithin(check, CHECK_TIMEOUT_MS)) ? known.conf : check;
  }

  /** As libc sees it, a file that names no server means the local one. */
  async servers(): Promise<readonly string[]> {
    const { servers } = await this.current();
    return servers.length > 0 ? servers : ["127.0.0.1"];
  }

  async #read(): Promise<ResolvConf> {
    const startedAt = performance.now();
    const stats = await stat(PATH).catch(ignoreCodes("ENOENT"));
    const version = `${stats?.ino} ${stats?.ctimeMs} ${stats?.size}`;
    if (this.#known?.version !== version) this.#known = { version, conf: await readResolvConf(PATH) };
    this.#checkedAt = startedAt;
    return this.#known.conf;
  }
}

/** Those of the host's servers that a container can ask by itself. */
export const reachableServers = (servers: readonly string[], hasIpv6: boolean): string[] =>
  servers.filter((server) => !isLoopback(server) && !server.includes("%") && (hasIpv6 || !server.includes(":")));
