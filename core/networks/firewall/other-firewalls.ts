import * as z from "zod";
import { readFile } from "#core/lib/fs";
import { BRIDGE_GROUP } from "../drivers/bridge.ts";
import { TABLE } from "./ruleset.ts";
import { runTool } from "./run-tool.ts";

const Chain = z.object({
  family: z.string(),
  table: z.string(),
  name: z.string(),
  hook: z.string().optional(),
  policy: z.string().optional(),
});
type Chain = z.infer<typeof Chain>;
const Listing = z.object({ nftables: z.array(z.object({ chain: Chain.optional() })) });

/**
 * Warnings about other firewalls that drop forwarded traffic. A packet must pass every table, so no rule of ours can
 * let through what one of them drops, and theirs are not ours to edit.
 */
export async function findForwardDrops(defaultBridge: string): Promise<string[]> {
  const { nftables } = Listing.parse(JSON.parse(await runTool("nft", ["--json", "list", "chains"])));
  const chains = nftables.flatMap(({ chain }) => chain ?? []);
  const bridges = [...new Set([defaultBridge, "br-+"])];
  const findings = chains.filter(dropsForwarded).map((chain) => {
    const { family, table, name } = chain;
    const siblings = chains
      .filter((other) => other.family === family && other.table === table)
      .map((other) => other.name);
    const isIptables = table === "filter" && name === "FORWARD";
    const tool = family === "ip6" ? "ip6tables" : "iptables";
    return {
      where: `chain ${name} of table ${family} ${table}`,
      listing: () => (isIptables ? runTool(tool, ["-S"]) : runTool("nft", ["list", "table", family, table])),
      remedy: isIptables ? iptablesRemedy(tool, siblings, bridges) : nftRemedy(chain, bridges),
    };
  });
  const legacy = await legacyFilterRules();
  if (legacy.includes("-P FORWARD DROP")) {
    const siblings = Array.from(legacy.matchAll(/^-N (\S+)/gm), ([, name = ""]) => name);
    const remedy = iptablesRemedy("iptables-legacy", siblings, bridges);
    findings.push({ where: "chain FORWARD of iptables-legacy", listing: async () => legacy, remedy });
  }

  const warnings: string[] = [];
  for (const { where, listing, remedy } of findings) {
    // Whoever has written a rule about our bridges has dealt with it.
    // Rules that cannot be listed count as none, so the warning is given.
    const rules = await listing().catch(() => "");
    if ([defaultBridge, `${BRIDGE_GROUP}`, `0x${BRIDGE_GROUP.toString(16)}`].some((mention) => rules.includes(mention)))
      continue;
    warnings.push(
      `the host's firewall drops forwarded traffic (${where}), so containers cannot reach other machines or be reached from them. ` +
        `Davit filters its own bridges, so let them through: ${remedy}`,
    );
  }
  return warnings;
}

function dropsForwarded({ family, table, hook, policy }: Chain): boolean {
  if (hook !== "forward" || !["ip", "ip6", "inet"].includes(family) || table === TABLE.name) return false;
  // firewalld rejects with a last rule instead of a policy.
  return policy === "drop" || table === "firewalld";
}

/** Asking the old tool would load its kernel module, so it is asked only when that is in use. */
async function legacyFilterRules(): Promise<string> {
  // Either failure means that the old tool is not in use here.
  const tables = await readFile("/proc/net/ip_tables_names", "utf8").catch(() => "");
  return tables.includes("filter") ? runTool("iptables-legacy", ["-S"]).catch(() => "") : "";
}

function iptablesRemedy(tool: string, chains: readonly string[], bridges: readonly string[]): string {
  const hasDocker = chains.includes("DOCKER-USER");
  if (!hasDocker && chains.some((name) => name.startsWith("ufw"))) {
    return bridges.flatMap((bridge) => ["in", "out"].map((way) => `ufw route allow ${way} on ${bridge}`)).join("; ");
  }
  // Docker's bridges are named like ours, so a pattern would lift its isolation too.
  const matches = ["src", "dst"].map((end) => `-m devgroup --${end}-group ${BRIDGE_GROUP}`);
  return matches.map((match) => `${tool} -I ${hasDocker ? "DOCKER-USER" : "FORWARD"} ${match} -j ACCEPT`).join("; ");
}

function nftRemedy({ family, table, name }: Chain, bridges: readonly string[]): string {
  if (table === "firewalld")
    return bridges.map((bridge) => `firewall-cmd --zone=trusted --add-interface=${bridge}`).join("; ");
  return ["iifgroup", "oifgroup"]
    .map((key) => `nft insert rule ${family} ${table} ${name} ${key} ${BRIDGE_GROUP} accept`)
    .join("; ");
}
