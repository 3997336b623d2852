import { execFile } from "node:child_process";
import { promisify } from "node:util";
import type { IdMap } from "#core/lib/archive";
import { ignoreCodes, invalid, withContext } from "#core/lib/errors";
import { readFile } from "#core/lib/fs";

const DEFAULT_ACCOUNT = "dockremap";
const FIRST_SUBORDINATE_ID = 100_000;
const USUAL_RANGE = 65_536;

const run = promisify(execFile);

/** Reads /etc/subuid or /etc/subgid. */
function parseGrants(text: string) {
  const lines = text.matchAll(/^\s*([^#:\s]+):(\d+):(\d+)\s*$/gm);
  return Array.from(lines, ([, owner = "", start, size]) => ({ owner, hostID: Number(start), size: Number(size) }));
}

/** Lays the ranges of an account, known by any of `names`, end to end from the container's root up. */
export function rangesOf(text: string, names: readonly string[]): IdMap["uids"] {
  let next = 0;
  return parseGrants(text)
    .filter(({ owner, size }) => names.includes(owner) && size > 0)
    .map(({ hostID, size }) => {
      if (hostID === 0) throw invalid(`the subordinate IDs of ${names[0]} include the host's root`);
      next += size;
      return { containerID: next - size, hostID, size };
    });
}

const readGrants = async (file: string) => (await readFile(file, "utf8").catch(ignoreCodes("ENOENT"))) ?? "";

/** The account's name and number. Asked of libc, since it may come from a directory service. */
async function lookUp(database: "passwd" | "group", account: string): Promise<string[] | undefined> {
  const found = await run("getent", [database, "--", account]).catch(ignoreCodes("2"));
  const [name, , id] = found?.stdout.split(":") ?? [];
  return name && id ? [name, id] : undefined;
}

async function ensureDefaultAccount(): Promise<void> {
  if (!(await lookUp("passwd", DEFAULT_ACCOUNT))) {
    await run("useradd", ["--system", "--user-group", "--no-create-home", "--shell=/bin/false", DEFAULT_ACCOUNT]);
  }
  for (const kind of ["subuid", "subgid"]) {
    const grants = parseGrants(await readGrants(`/etc/${kind}`));
    if (grants.some(({ owner }) => owner === DEFAULT_ACCOUNT)) continue;
    const first = grants.reduce((free, { hostID, size }) => Math.max(free, hostID + size), FIRST_SUBORDINATE_ID);
    await run("usermod", [`--add-${kind}s`, `${first}-${first + USUAL_RANGE - 1}`, DEFAULT_ACCOUNT]);
  }
}

/** Reads `user`, `user:group` or `default`, which creates its account if need be. */
export async function idMapFor(setting: string): Promise<IdMap> {
  if (setting === "default") {
    await ensureDefaultAccount().catch((error: unknown) => {
      throw withContext(`cannot create the user ${DEFAULT_ACCOUNT}`, error);
    });
  }
  const [user = "", group] = (setting === "default" ? DEFAULT_ACCOUNT : setting).split(":");
  const userNames = await lookUp("passwd", user);
  if (!userNames) throw invalid(`there is no user ${user}`);
  const groupNames = group ? await lookUp("group", group) : userNames;
  if (!groupNames) throw invalid(`there is no group ${group}`);
  const read = async (file: string, names: string[]) => {
    const ranges = rangesOf(await readGrants(file), names);
    if (ranges.length === 0) throw invalid(`${file} has no range for ${names[0]}`);
    return ranges;
  };
  return { uids: await read("/etc/subuid", userNames), gids: await read("/etc/subgid", groupNames) };
}
