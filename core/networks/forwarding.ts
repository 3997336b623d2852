import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import type { Logger } from "pino";
import { FAMILIES, type Family } from "#core/linux/ip-address";
import { setNetSysctl } from "#core/linux/net-namespace";
import type { NetworkingConfig } from "./config.ts";
import type { Firewall } from "./firewall/firewall.ts";
import { noRoutingElement } from "./firewall/ruleset.ts";

const SYSCTL = { 4: "ipv4/ip_forward", 6: "ipv6/conf/all/forwarding" } as const;

export const isForwarding = (family: Family): boolean =>
  readFileSync(`/proc/sys/net/${SYSCTL[family]}`, "utf8").trim() === "1";

const bootId = () => readFileSync("/proc/sys/kernel/random/boot_id", "utf8");

/** The host's IP forwarding. Where Davit has turned it on, the firewall keeps the host from becoming a router. */
export class Forwarding {
  readonly #config: NetworkingConfig;
  readonly #firewall: Firewall;
  readonly #log: Logger;
  readonly #warned = new Set<Family>();

  constructor(config: NetworkingConfig, firewall: Firewall, log: Logger) {
    this.#config = config;
    this.#firewall = firewall;
    this.#log = log;
  }

  /** Takes over from an earlier daemon that turned it on. */
  async restore(): Promise<void> {
    for (const family of FAMILIES) {
      const marker = this.#markerFile(family);
      if (!existsSync(marker)) continue;
      if (readFileSync(marker, "utf8") === bootId() && isForwarding(family)) await this.#dropOthers(family);
      else rmSync(marker);
    }
  }

  /** Bridges call this for each family that they need the host to forward. */
  async enable(family: Family): Promise<void> {
    if (isForwarding(family) || this.#warned.has(family)) return;
    if (!this.#config.ipForward) {
      this.#warned.add(family);
      return this.#log.warn(
        `IPv${family} forwarding is off and --ip-forward=false leaves it so: containers cannot reach other machines`,
      );
    }
    writeFileSync(this.#markerFile(family), bootId());
    await this.#dropOthers(family);
    this.#firewall.onceActive(() => {
      if (isForwarding(family)) return;
      setNetSysctl(SYSCTL[family], 1);
      const scope = this.#config.dropOtherForwarding ? "containers" : "all of the host's interfaces";
      this.#log.info(`turned on IPv${family} forwarding, for ${scope}`);
    });
  }

  async #dropOthers(family: Family): Promise<void> {
    if (this.#config.dropOtherForwarding) await this.#firewall.set(`forwarding ${family}`, [noRoutingElement(family)]);
  }

  /** It holds the boot's ID, since an exec root can outlive a reboot. */
  #markerFile(family: Family): string {
    return `${this.#config.execRoot}/forwarding-ipv${family}`;
  }
}
