import { invalid } from "#core/lib/errors";

const MAX_ID = 2 ** 31 - 1;
/** The kernel's NGROUPS_MAX. */
const MAX_GROUPS = 65536;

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

/** The fields of each line that contains `word`. Other lines are never split, so a large file stays cheap. */
function* entriesWith(text: string, word: string): Generator<string[]> {
  for (let at = text.indexOf(word); at >= 0; ) {
    const end = text.indexOf("\n", at);
    const line = text.slice(text.lastIndexOf("\n", at) + 1, end < 0 ? undefined : end).trim();
    const fields = line.split(":", 7);
    if (!line.startsWith("#") && /^\d+$/.test(fields[2] ?? "")) yield fields;
    at = end < 0 ? -1 : text.indexOf(word, end + 1);
  }
}

const isNumber = (text: string) => /^[+-]?\d+$/.test(text);

function checkedId(text: string | undefined): number {
  const id = Number(text || 0);
  if (!Number.isInteger(id) || id < 0 || id > MAX_ID) throw invalid(`uids and gids must be in range 0-${MAX_ID}`);
  return id;
}

/** A number always means an ID, so an image cannot turn `--user 1000` into root by naming an account "1000". */
function findEntry(text: string, nameOrId: string): string[] | undefined {
  if (!isNumber(nameOrId)) return entriesWith(text, `${nameOrId}:`).find(([name]) => name === nameOrId);
  const id = checkedId(nameOrId);
  return entriesWith(text, `:${id}:`).find((fields) => Number(fields[2]) === id);
}

function groupIdOf(group: string, groups: string): number {
  if (isNumber(group)) return checkedId(group);
  const entry = findEntry(groups, group);
  if (!entry) throw invalid(`unable to find group ${group}: no matching entries in group file`);
  return checkedId(entry[2]);
}

function membershipsOf(user: string, groups: string): number[] {
  return entriesWith(groups, user)
    .filter((fields) => fields[3]?.split(",").includes(user))
    .take(MAX_GROUPS)
    .map((fields) => checkedId(fields[2]))
    .toArray();
}

/** Resolves `user` or `user:group`. Naming a group replaces the user's own groups. */
export function resolveAccount(text: string, extraGroups: readonly string[], files: AccountFiles): Account {
  const [named = "", group = ""] = text.split(":");
  const user = named || "0";
  const entry = findEntry(files.passwd, user);
  if (!entry && !isNumber(user)) throw invalid(`unable to find user ${user}: no matching entries in passwd file`);
  const gid = group ? groupIdOf(group, files.group) : checkedId(entry?.[3]);
  const memberships = entry?.[0] && !group ? membershipsOf(entry[0], files.group) : [];
  // The primary group is listed too, or a setgid program could shed it and escape a rule that denies that group.
  const gids = new Set([gid, ...memberships, ...extraGroups.map((name) => groupIdOf(name, files.group))]);
  if (gids.size > MAX_GROUPS) throw invalid(`user ${user} is in more than ${MAX_GROUPS} groups`);
  return { uid: checkedId(entry?.[2] ?? user), gid, additionalGids: [...gids], home: entry?.[5] || "/" };
}
