import { messageOf } from "#core/lib/errors";
import type { ForwardHook } from "#core/linux/nftables";
import { isNotInstalled, runTool } from "../run-tool.ts";
import { updateFirewalld } from "./firewalld.ts";
import { type AcceptRule, acceptRules, BRIDGE_GROUP, isPlainName } from "./forward-chain.ts";
import { updateIptables } from "./iptables.ts";
import { updateNftChain } from "./nft.ts";

/** The firewalls that see forwarded traffic. */
export interface FoundFirewalls {
  hooks: readonly ForwardHook[];
  legacyFamilies: readonly ("ip" | "ip6")[];
}

export interface Bridges {
  own: readonly string[];
  /** Made by the user, and so not in our interface group. */
  users: readonly string[];
}

export interface UpdateResult {
  /** Worth another try. */
  failures: string[];
  /** What only the administrator can decide. */
  advice: string[];
}

/** Has each firewall accept the traffic of `bridges`, or without them takes back what was added for that. */
export async function updateFirewalls(
  { hooks, legacyFamilies }: FoundFirewalls,
  bridges: Bridges | undefined,
  firewalldRecord: string,
): Promise<UpdateResult> {
  const result: UpdateResult = { failures: [], advice: [] };
  const attempt = (firewall: string, work: Promise<unknown>) =>
    work.catch((error: unknown) => void result.failures.push(`${firewall}: ${messageOf(error)}`));
  const rules = bridges ? acceptRules(bridges.users) : [];

  for (const family of legacyFamilies) await attempt(`${family}tables-legacy`, updateIptables("legacy", family, rules));
  for (const hook of hooks) {
    const { family, table, name } = hook;
    if (table === "filter" && isPlainName(name)) {
      await attempt(`chain ${name} of table ${family} filter`, updateFilterTable(hook, rules));
    } else if (bridges && hook.dropsByPolicy && !table.startsWith("firewalld")) {
      result.advice.push(...(await adviceOnTable(hook)));
    }
  }
  if (hooks.some(({ table }) => table === "firewalld")) {
    const advise = (bound: Set<string>) =>
      result.advice.push(...(bridges?.users ?? []).filter((name) => !bound.has(name)).map(adviceOnZone));
    await attempt("firewalld", updateFirewalld(bridges?.own ?? [], firewalldRecord).then(advise));
  }
  return result;
}

async function updateFilterTable(hook: ForwardHook, rules: readonly AcceptRule[]): Promise<void> {
  try {
    if (hook.family !== "inet" && hook.name === "FORWARD" && (await updateIptables("nft", hook.family, rules))) return;
  } catch (error) {
    if (!isNotInstalled(error)) throw error;
  }
  await updateNftChain(hook, rules);
}

/** Such a table may be a VPN's, which is there to keep all traffic in the tunnel. */
async function adviceOnTable({ family, table, name }: ForwardHook): Promise<string[]> {
  // Rules that cannot be listed count as none.
  const rules = isPlainName(table) ? await runTool("nft", ["-t", "list", "table", family, table]).catch(() => "") : "";
  if (rules.includes(`${BRIDGE_GROUP}`) || rules.includes("davit0")) return [];
  const remedy = ["iif", "oif"].map(
    (side) => `nft insert rule ${family} ${table} ${name} ${side}group ${BRIDGE_GROUP} accept`,
  );
  return [
    `chain ${name} of table ${family} ${table} drops forwarded traffic, which may cut containers off. ` +
      `Davit filters its own bridges, so you can let them through: ${remedy.join("; ")}`,
  ];
}

/** The user's bridge may have the LAN on it, to which the zone would open the host. */
const adviceOnZone = (bridge: string) =>
  `your bridge ${bridge} is in no zone of firewalld, which may cut its containers off. ` +
  `If only containers are on it: firewall-cmd --zone=trusted --add-interface=${bridge}`;
