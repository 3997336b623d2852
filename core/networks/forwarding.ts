import { readFileSync } from "node:fs";
import type { Logger } from "pino";
import type { Family } from "#core/linux/ip-address";
import { setNetSysctl } from "#core/linux/net-namespace";

const SYSCTL = { 4: "ipv4/ip_forward", 6: "ipv6/conf/all/forwarding" } as const;

export const isForwarding = (family: Family): boolean =>
  readFileSync(`/proc/sys/net/${SYSCTL[family]}`, "utf8").trim() === "1";

/** Gives the function that bridges call for each family that they need the host to forward. */
export function forwardingEnabler(mayTurnOn: boolean, log: Logger): (family: Family) => void {
  const warned = new Set<Family>();
  return (family) => {
    if (isForwarding(family) || warned.has(family)) return;
    if (mayTurnOn) {
      setNetSysctl(SYSCTL[family], 1);
      log.info(`turned on IPv${family} forwarding, for all of the host's interfaces`);
    } else {
      warned.add(family);
      log.warn(
        `IPv${family} forwarding is off and --ip-forward=false leaves it so: containers cannot reach other machines`,
      );
    }
  };
}
