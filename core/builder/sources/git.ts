import { join } from "node:path";
import { ignoreCodes, systemError, withContext } from "#core/lib/errors";
import { readdir, rm, stat } from "#core/lib/fs";
import type { GitAddress } from "./git-address.ts";
import { GitStalled, runGit } from "./git-process.ts";
import { withoutCredentials } from "./urls.ts";

/** How git may log in. */
export interface GitAccess {
  /** The value of an `Authorization` header for the remote's host. */
  authorization?: string;
  /** Leads to the client's SSH agent. */
  agentSocket?: string;
  signal: AbortSignal;
}

export const isFullHash = (text: string): boolean => /^([0-9a-f]{40}|[0-9a-f]{64})$/.test(text);
export const mayBeHash = (text: string): boolean => /^[0-9a-f]{4,64}$/.test(text);
export const hashNameOf = (commit = ""): "sha1" | "sha256" => (commit.length === 64 ? "sha256" : "sha1");

/** A host that root's own file does not list is accepted, as by BuildKit, and is not added to it. */
const SSH_COMMAND = "ssh -o StrictHostKeyChecking=accept-new -o 'UserKnownHostsFile=/dev/null ~/.ssh/known_hosts'";

/** The commit that an address names now, without fetching it. Undefined if the server does not list it. */
export async function resolveCommit(cwd: string, address: GitAddress, access: GitAccess): Promise<string | undefined> {
  const ref = address.ref || "HEAD";
  if (isFullHash(ref)) return ref;
  const listed = await runFor(["ls-remote", "--", address.remote, ref, `${ref}^{}`], cwd, address, access);
  const hashes = new Map(Array.from(listed.matchAll(/^([0-9a-f]{40,64})\t(.+)$/gm), ([, hash, name]) => [name, hash]));
  // In the order in which git itself takes a short name. `^{}` is the commit behind an annotated tag.
  const names = ["", "refs/", "refs/tags/", "refs/heads/", "refs/remotes/"].flatMap((start) => [
    `${start}${ref}^{}`,
    start + ref,
  ]);
  return hashes.get(names.find((name) => hashes.has(name)));
}

/** Checks a repository out into the empty `folder`, with its submodules, and gives the commit. */
export async function cloneInto(
  folder: string,
  address: GitAddress,
  access: GitAccess,
  hash: "sha1" | "sha256",
): Promise<string> {
  const { remote, ref, keepGitDir, skipSubmodules } = address;
  const git = (...args: string[]) => runFor(args, folder, address, access);
  // Only for SHA-256, since git before 2.29 lacks the option.
  await git("init", "--quiet", ...(hash === "sha256" ? ["--object-format=sha256"] : []));
  await git("remote", "add", "--", "origin", remote);
  let commit = "FETCH_HEAD";
  // Servers of plain files cannot send part of the history, and none finds a shortened hash.
  await git("fetch", "--depth=1", "origin", "--", ref || "HEAD")
    .catch((error: unknown) =>
      hasStalled(error) ? Promise.reject(error) : git("fetch", "origin", "--", ref || "HEAD"),
    )
    .catch(async (error: unknown) => {
      if (hasStalled(error) || !mayBeHash(ref)) throw error;
      await git("fetch", "--tags", "origin");
      commit = ref;
    });
  await git("checkout", "--quiet", "--detach", commit, "--");
  const head = await git("rev-parse", "HEAD");
  if (!skipSubmodules && (await stat(join(folder, ".gitmodules")).catch(ignoreCodes("ENOENT")))) {
    await git("submodule", "update", "--init", "--recursive");
  }
  if (!keepGitDir) await removeGitDirs(folder);
  else await git("remote", "set-url", "--", "origin", remote.replace(/^(https?:\/\/)[^/]*@/, "$1"));
  return head;
}

const hasStalled = (error: unknown) => error instanceof Error && error.cause instanceof GitStalled;

async function removeGitDirs(folder: string): Promise<void> {
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    if (entry.name === ".git") await rm(join(folder, entry.name), { recursive: true });
    else if (entry.isDirectory()) await removeGitDirs(join(folder, entry.name));
  }
}

async function runFor(args: string[], cwd: string, { remote }: GitAddress, access: GitAccess): Promise<string> {
  const { signal, authorization, agentSocket } = access;
  const env = {
    ...(agentSocket && { GIT_SSH_COMMAND: SSH_COMMAND }),
    ...process.env,
    ...(agentSocket && { SSH_AUTH_SOCK: agentSocket }),
    // A repository's submodules must not name files of this host, or commands.
    GIT_ALLOW_PROTOCOL: "http:https:git:ssh",
    GIT_TERMINAL_PROMPT: "0",
    ...(authorization && {
      GIT_CONFIG_COUNT: "1",
      GIT_CONFIG_KEY_0: `http.${URL.parse(remote)?.origin}/.extraHeader`,
      GIT_CONFIG_VALUE_0: `Authorization: ${authorization}`,
    }),
  };
  const failure = withoutCredentials(`git ${args[0]} failed for ${remote}`);
  const { succeeded, output } = await runGit(args, { cwd, env, signal }).catch((error: unknown) => {
    throw error instanceof GitStalled ? withContext(failure, error) : error;
  });
  if (!succeeded) throw systemError(`${failure}: ${withoutCredentials(output)}`);
  return output;
}
