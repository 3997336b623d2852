import { statSync } from "node:fs";
import { isLoopback } from "#core/linux/ip-address";
import { type ResolvConf, readResolvConf } from "../files/resolv-conf.ts";

const PATH = "/etc/resolv.conf";

/** The host's resolv.conf, which changes when it joins another network or a VPN. */
export class HostResolvers {
  #version = "";
  #conf: Promise<ResolvConf> | undefined;

  current(): Promise<ResolvConf> {
    const stats = statSync(PATH, { throwIfNoEntry: false });
    const version = `${stats?.ino} ${stats?.ctimeMs} ${stats?.size}`;
    if (!this.#conf || version !== this.#version) {
      this.#version = version;
      this.#conf = readResolvConf(PATH);
      // The caller gets the failure. It is only kept from being cached.
      this.#conf.catch(() => (this.#conf = undefined));
    }
    return this.#conf;
  }

  /** As libc sees it, a file that names no server means the local one. */
  async servers(): Promise<readonly string[]> {
    const { servers } = await this.current();
    return servers.length > 0 ? servers : ["127.0.0.1"];
  }
}

/** Those of the host's servers that a container can ask by itself. */
export const reachableServers = (servers: readonly string[], hasIpv6: boolean): string[] =>
  servers.filter((server) => !isLoopback(server) && !server.includes("%") && (hasIpv6 || !server.includes(":")));
