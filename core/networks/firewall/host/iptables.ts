import { runTool } from "../run-tool.ts";
import { type AcceptRule, BRIDGE_GROUP, type ForwardChain, type ListedRule, planEdit } from "./forward-chain.ts";

/** iptables keeps its rules in nftables or in the kernel's older tables, and a host can have both. */
export type IptablesBackend = "nft" | "legacy";

const COMMENT = /(?:^| )-m comment --comment (?:"((?:[^"\\]|\\.)*)"|(\S+))/;

/** Reads what `iptables-save -t filter` prints. Gives nothing for a table that iptables cannot express. */
export function parseIptables(saved: string): ForwardChain | undefined {
  const policy = /^:FORWARD (\w+)/m.exec(saved)?.[1];
  if (!policy) return undefined;
  const rules = new Map<string, ListedRule[]>();
  for (const [, chain = "", handle = ""] of saved.matchAll(/^-A (\S+) (.*)$/gm)) {
    const [, quoted, bare] = COMMENT.exec(handle) ?? [];
    const action = /(?:^| )-[jg] (\S+)/.exec(handle.replace(COMMENT, "").trim());
    const rule = { handle, comment: quoted ?? bare, isConditional: action?.index !== 0, target: action?.[1] };
    if (!rules.get(chain)?.push(rule)) rules.set(chain, [rule]);
  }
  return { name: "FORWARD", dropsByPolicy: policy === "DROP", rules };
}

function ruleText({ direction, bridge, comment }: AcceptRule): string {
  const [flag, end] = direction === "from" ? ["-i", "src"] : ["-o", "dst"];
  const match = bridge ? `${flag} ${bridge}` : `-m devgroup --${end}-group ${BRIDGE_GROUP}`;
  return `${match} -m comment --comment ${comment} -j ACCEPT`;
}

/**
 * Brings our rules in `FORWARD` up to date, in one step. Only iptables may write there, since it refuses a table with
 * a rule that it would not have made. Gives false if the table is not one of its own.
 */
export async function updateIptables(
  backend: IptablesBackend,
  family: "ip" | "ip6",
  wanted: readonly AcceptRule[],
): Promise<boolean> {
  const program = `xtables-${backend}-multi`;
  const chain = parseIptables(await runTool(program, [`${family}tables-save`, "-t", "filter"]));
  const edit = chain && planEdit(chain, wanted);
  if (!edit) return chain !== undefined;
  const { remove, insert, before } = edit;
  const place = (at: number) => (before ? `-I FORWARD ${before.index + at + 1}` : "-A FORWARD");
  const lines = [
    ...remove.map(({ handle }) => `-D FORWARD ${handle}`),
    ...insert.map((rule, at) => `${place(at)} ${ruleText(rule)}`),
  ];
  await runTool(program, [`${family}tables-restore`, "--noflush", "--wait"], `*filter\n${lines.join("\n")}\nCOMMIT\n`);
  return true;
}
