import * as z from "zod";
import { readJson } from "#core/lib/json";
import type { ForwardHook } from "#core/linux/nftables";
import { runTool } from "../run-tool.ts";
import { type AcceptRule, BRIDGE_GROUP, type ListedRule, planEdit } from "./forward-chain.ts";

const Statement = z.record(z.string(), z.unknown());
const Jump = z.object({ target: z.string() });
const Rule = z.object({ chain: z.string(), handle: z.int(), comment: z.string().optional(), expr: z.array(Statement) });
const Listing = z.object({ nftables: z.array(z.object({ rule: Rule.optional() })) });

const VERDICTS = ["accept", "drop", "reject", "return"];
const NO_CONDITION = [...VERDICTS, "jump", "goto", "counter", "log"];

function listedRule({ handle, comment, expr }: z.infer<typeof Rule>): ListedRule {
  const kinds = expr.flatMap(Object.keys);
  const last = expr.at(-1);
  const action = kinds.find((kind) => VERDICTS.includes(kind)) ?? kinds.find((kind) => kind === "log");
  const target = Jump.safeParse(last?.jump ?? last?.goto).data?.target ?? action?.toUpperCase();
  return { handle: `${handle}`, comment, isConditional: kinds.some((kind) => !NO_CONDITION.includes(kind)), target };
}

function ruleText({ direction, bridge, comment }: AcceptRule): string {
  const side = direction === "from" ? "iif" : "oif";
  return `${bridge ? `${side}name "${bridge}"` : `${side}group ${BRIDGE_GROUP}`} accept comment "${comment}"`;
}

/** Brings our rules in a chain that was made with `nft` up to date, in one step. Its names must be plain. */
export async function updateNftChain(hook: ForwardHook, wanted: readonly AcceptRule[]): Promise<void> {
  const { family, table, name, dropsByPolicy } = hook;
  const listing = await runTool("nft", ["--json", "--terse", "list", "table", family, table]);
  const { nftables } = await readJson(Listing, Buffer.from(listing));
  const byChain = Map.groupBy(
    nftables.flatMap(({ rule }) => rule ?? []),
    ({ chain }) => chain,
  );
  const rules = new Map(Array.from(byChain, ([chain, listed]) => [chain, listed.map(listedRule)]));
  const edit = planEdit({ name, dropsByPolicy, rules }, wanted);
  if (!edit) return;
  const chain = `${family} ${table} ${name}`;
  const place = edit.before ? `insert rule ${chain} position ${edit.before.handle}` : `add rule ${chain}`;
  const lines = [
    ...edit.remove.map(({ handle }) => `delete rule ${chain} handle ${handle}`),
    ...edit.insert.map((rule) => `${place} ${ruleText(rule)}`),
  ];
  await runTool("nft", [lines.join("\n")]);
}
