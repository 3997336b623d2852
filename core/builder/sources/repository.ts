import { join } from "node:path";
import { ignoreCodes, invalid } from "#core/lib/errors";
import { mkdtemp, realpath, rm, stat } from "#core/lib/fs";
import { digestOf } from "../cache/keys.ts";
import type { BuildFolder, BuildJob } from "../job.ts";
import type { BuildClient } from "../request.ts";
import { cloneInto, type GitAccess, hashNameOf, isFullHash, mayBeHash, resolveCommit } from "./git.ts";
import type { GitAddress } from "./git-address.ts";
import { serveSshAgent } from "./ssh-agent.ts";
import { isHttpUrl, withoutCredentials } from "./urls.ts";

/** The folder that a git address names. A commit is fetched once, and then only its name is looked up. */
export async function fetchRepository(job: BuildJob, address: GitAddress, client: BuildClient): Promise<BuildFolder> {
  const { remote, ref, subfolder, checksum = "", keepGitDir = false, skipSubmodules = false } = address;
  if (!/^[0-9a-f]*$/.test(checksum))
    throw invalid(`invalid checksum ${checksum}: expected hex commit hash, or its start`);
  const { sources } = job.cache;
  await using held = new AsyncDisposableStack();
  const access: GitAccess = {
    signal: job.signal,
    authorization: await authorizationFor(remote, client),
    agentSocket: await forwardAgent(job, client, held),
  };
  const keyOf = (commit: string) => {
    if (!commit.startsWith(checksum)) throw invalid(`expected checksum to match ${checksum}, got ${commit}`);
    job.materials.set(withoutCredentials(ref ? `${remote}#${ref}` : remote), `${hashNameOf(commit)}:${commit}`);
    return digestOf("git", remote, commit, keepGitDir && ref, skipSubmodules);
  };
  // As with a download, what has the checksum is the right content, whatever the server would say now.
  const pinned = isFullHash(checksum) && !keepGitDir ? sources.find(job, keyOf(checksum)) : undefined;
  const commit = pinned ? checksum : await resolveCommit(job.scratch, address, access);
  if (!commit && !mayBeHash(ref)) {
    throw invalid(`repository does not contain ref ${ref || "HEAD"}: ${withoutCredentials(remote)}`);
  }
  const fields = {
    type: "source.git.checkout",
    description: `git snapshot for ${withoutCredentials(remote)}#${ref}`,
  } as const;
  const { path, id } =
    (commit && sources.find(job, keyOf(commit))) ||
    (await sources.add(job, fields, async (folder) =>
      keyOf(await cloneInto(folder, address, access, hashNameOf(commit))),
    ));

  const root = await realpath(path);
  const chosen = await realpath(join(root, subfolder)).catch(ignoreCodes("ENOENT", "ENOTDIR"));
  if (!chosen || !`${chosen}/`.startsWith(`${root}/`) || !(await stat(chosen)).isDirectory()) {
    throw invalid(`the repository has no folder ${subfolder}`);
  }
  return { ...(await job.open(chosen)), identity: `${id}:${subfolder}` };
}

/** buildx users pass a private repository's token as a secret with one of these names. */
async function authorizationFor(remote: string, client: BuildClient): Promise<string | undefined> {
  if (!isHttpUrl(remote)) return undefined;
  for (const suffix of [`.${URL.parse(remote)?.host}`, ""]) {
    const header = await client.secret(`GIT_AUTH_HEADER${suffix}`);
    if (header) return Buffer.from(header).toString().trim();
    const token = await client.secret(`GIT_AUTH_TOKEN${suffix}`);
    if (token)
      return `basic ${Buffer.from(`x-access-token:${Buffer.from(token).toString().trim()}`).toString("base64")}`;
  }
  return undefined;
}

/** Whatever the repository's own protocol, since a submodule may be reached over ssh. */
async function forwardAgent(
  job: BuildJob,
  client: BuildClient,
  held: AsyncDisposableStack,
): Promise<string | undefined> {
  const forward = await client.sshAgent("default");
  if (!forward) return undefined;
  const folder = await mkdtemp(`${job.runRoot}/`);
  held.defer(() => rm(folder, { recursive: true, force: true }));
  held.use(await serveSshAgent(join(folder, "ssh"), forward));
  return join(folder, "ssh");
}
