import { invalid } from "#core/lib/errors";
import { Allowance } from "#core/lib/limits";

const MAX_ID = 2 ** 31 - 1;
/** The kernel's NGROUPS_MAX. */
const MAX_GROUPS = 65536;
/** In characters, for all searches of one lookup. A line that has to be split counts as many. */
const MAX_SEARCHED = 48 * 1024 * 1024;
const COST_OF_A_LINE = 500;

/** The text of /etc/passwd and /etc/group; empty for a file that is missing. */
export interface AccountFiles {
  passwd: string;
  group: string;
}

export interface Account {
  uid: number;
  gid: number;
  additionalGids: number[];
  home: string;
}

interface SearchedFile {
  text: string;
  allowance: Allowance;
}

/** The fields of each line that contains `word`. Other lines are never split, so a large file stays cheap. */
function* entriesWith({ text, allowance }: SearchedFile, word: string): Generator<string[]> {
  const find = (from: number) => {
    const at = text.indexOf(word, from);
    allowance.spend((at < 0 ? text.length : at) - from);
    return at;
  };
  for (let at = find(0); at >= 0; ) {
    const end = text.indexOf("\n", at);
    const line = text.slice(text.lastIndexOf("\n", at) + 1, end < 0 ? undefined : end).trim();
    allowance.spend(COST_OF_A_LINE + line.length);
    const fields = line.split(":", 7);
    if (!line.startsWith("#") && /^\d+$/.test(fields[2] ?? "")) yield fields;
    at = end < 0 ? -1 : find(end + 1);
  }
}

const isNumber = (text: string) => /^[+-]?\d+$/.test(text);

function checkedId(text: string | undefined): number {
  const id = Number(text || 0);
  if (!Number.isInteger(id) || id < 0 || id > MAX_ID) throw invalid(`uids and gids must be in range 0-${MAX_ID}`);
  return id;
}

/** A number always means an ID, so an image cannot turn `--user 1000` into root by naming an account "1000". */
function findEntry(file: SearchedFile, nameOrId: string): string[] | undefined {
  if (!isNumber(nameOrId)) return entriesWith(file, `${nameOrId}:`).find(([name]) => name === nameOrId);
  const id = checkedId(nameOrId);
  return entriesWith(file, `:${id}:`).find((fields) => Number(fields[2]) === id);
}

function groupIdOf(group: string, groups: SearchedFile): number {
  if (isNumber(group)) return checkedId(group);
  const entry = findEntry(groups, group);
  if (!entry) throw invalid(`unable to find group ${group}: no matching entries in group file`);
  return checkedId(entry[2]);
}

function membershipsOf(user: string, groups: SearchedFile): number[] {
  return entriesWith(groups, user)
    .filter((fields) => `,${fields[3] ?? ""},`.includes(`,${user},`))
    .take(MAX_GROUPS)
    .map((fields) => checkedId(fields[2]))
    .toArray();
}

/** Resolves `user` or `user:group`. Naming a group replaces the user's own groups. */
export function resolveAccount(text: string, extraGroups: readonly string[], files: AccountFiles): Account {
  const allowance = new Allowance(MAX_SEARCHED, () =>
    invalid("the container's passwd and group files take too long to search for its user and groups"),
  );
  const [users, groups] = [
    { text: files.passwd, allowance },
    { text: files.group, allowance },
  ];
  const [named = "", group = ""] = text.split(":");
  const user = named || "0";
  const entry = findEntry(users, user);
  if (!entry && !isNumber(user)) throw invalid(`unable to find user ${user}: no matching entries in passwd file`);
  const gid = group ? groupIdOf(group, groups) : checkedId(entry?.[3]);
  const memberships = entry?.[0] && !group ? membershipsOf(entry[0], groups) : [];
  // The primary group is listed too, or a setgid program could shed it and escape a rule that denies that group.
  const gids = new Set([gid, ...memberships, ...extraGroups.map((name) => groupIdOf(name, groups))]);
  if (gids.size > MAX_GROUPS) throw invalid(`user ${user} is in more than ${MAX_GROUPS} groups`);
  return { uid: checkedId(entry?.[2] ?? user), gid, additionalGids: [...gids], home: entry?.[5] || "/" };
}
