// Where Davit's rules go in another firewall's forward chain. They take the place of its default verdict, so whatever
// the administrator or Docker has said about some traffic still comes first.

/** The interface group of the bridges that Davit makes. Their names would not tell them from Docker's. */
export const BRIDGE_GROUP = 32_848;

const COMMENT_PREFIX = "davit:";

/** One of our rules. It is known again by its comment, since tools print the rest in ways of their own. */
export interface AcceptRule {
  direction: "from" | "to";
  /** Absent for all of `BRIDGE_GROUP`. */
  bridge?: string;
  comment: string;
}

export interface ListedRule {
  /** What its tool needs to delete it. */
  handle: string;
  comment?: string;
  /** Whether it applies to some packets only. */
  isConditional: boolean;
  /** `DROP`, `REJECT`, `RETURN`, `LOG` and so on, or a chain. */
  target?: string;
}

export interface ForwardChain {
  name: string;
  dropsByPolicy: boolean;
  /** The rules of every chain in its table. */
  rules: ReadonlyMap<string, readonly ListedRule[]>;
}

export interface ChainEdit {
  remove: ListedRule[];
  insert: readonly AcceptRule[];
  /** The rule that the new ones precede, and its index once the old ones are gone. Absent for the end. */
  before?: { handle: string; index: number };
}

/** A name with other characters could be read as a pattern or as syntax. */
export const isPlainName = (name: string): boolean => /^\w[\w.@=-]*$/.test(name);

export const acceptRules = (userBridges: readonly string[]): AcceptRule[] =>
  [undefined, ...userBridges.filter(isPlainName).sort()].flatMap((bridge) =>
    (["from", "to"] as const).map((direction) => ({
      direction,
      bridge,
      comment: `${COMMENT_PREFIX}${direction}${bridge ? `:${bridge}` : "-bridges"}`,
    })),
  );

const isOurs = ({ comment }: ListedRule) => comment?.startsWith(COMMENT_PREFIX) ?? false;

/** What makes the chain hold just `wanted`, in the right place. Nothing if it does, or has no need of them. */
export function planEdit(chain: ForwardChain, wanted: readonly AcceptRule[]): ChainEdit | undefined {
  const listed = chain.rules.get(chain.name) ?? [];
  const [ours, theirs] = [listed.filter(isOurs), listed.filter((rule) => !isOurs(rule))];
  const finalDrop = theirs.findIndex((rule) => dropsEverything(rule, chain.rules));
  // Rules that are there stay while the chain accepts: `ufw reload` has it accept for a moment.
  if (ours.length === 0 && finalDrop < 0 && !chain.dropsByPolicy) return undefined;

  let index = finalDrop < 0 ? theirs.length : finalDrop;
  // What is accepted must not be logged as blocked.
  while (theirs[index - 1]?.target === "LOG") index--;
  const ufwLogging = theirs.findIndex(({ target = "" }) => /^ufw6?-after-logging-forward$/.test(target));
  if (ufwLogging >= 0) index = Math.min(index, ufwLogging);

  const isInPlace = wanted.every(({ comment }, at) => listed[index + at]?.comment === comment);
  if (isInPlace && ours.length === wanted.length) return undefined;
  const next = theirs[index];
  return { remove: ours, insert: wanted, before: next && { handle: next.handle, index } };
}

/** The kernel allows no cycles between chains. */
function dropsEverything({ isConditional, target = "" }: ListedRule, rules: ForwardChain["rules"]): boolean {
  // An allow-list in DOCKER-USER is meant for containers.
  if (isConditional || target.startsWith("DOCKER")) return false;
  if (target === "DROP" || target === "REJECT") return true;
  const last = rules.get(target)?.find((rule) => rule.target === "RETURN" || dropsEverything(rule, rules));
  return last !== undefined && last.target !== "RETURN";
}
