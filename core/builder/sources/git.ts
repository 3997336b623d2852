import { join } from "node:path";
import { ignoreCodes, invalid, systemError, unsupported, withContext } from "#core/lib/errors";
import { readdir, realpath, rm, stat } from "#core/lib/fs";
import { GitStalled, runGit } from "./git-process.ts";
import { withoutCredentials } from "./urls.ts";

export interface GitAddress {
  remote: string;
  /** Empty for the default branch. */
  ref: string;
  subfolder: string;
}

interface CloneOptions {
  keepGitDir?: boolean;
  /** The commit that `ref` must name, or the start of its hash. */
  checksum?: string;
  /** The value of an `Authorization` header for the remote's host. */
  authorization?: string;
  signal: AbortSignal;
}

/** Reads `remote[#ref[:folder]]`. Gives nothing for text that names no repository. */
export function parseGitAddress(text: string): GitAddress | undefined {
  const [, remote = "", query = "", ref = "", subfolder = ""] =
    /^([^?#]*)(?:\?([^#]*))?(?:#([^:]*)(?::(.*))?)?$/s.exec(text) ?? [];
  if (!/^(git:\/\/|ssh:\/\/|git@[\w.-]+:|https?:\/\/.+\.git\/?$)/.test(remote)) return undefined;
  const address = { remote, ref, subfolder };
  for (const [name, value] of new URLSearchParams(query)) {
    if (name === "ref" || name === "branch" || name === "tag") address.ref = value;
    else if (name === "subdir") address.subfolder = value;
    else throw unsupported(`the option "${name}" in a git address is not supported`);
  }
  if (address.ref.startsWith("-")) throw invalid(`invalid git reference: ${address.ref}`);
  return address;
}

/** Checks a repository out into the empty `folder`, with its submodules, and gives the folder that the address names. */
export async function cloneInto(folder: string, address: GitAddress, options: CloneOptions): Promise<string> {
  const { remote, ref, subfolder } = address;
  const git = (...args: string[]) => runFor(args, folder, address, options);
  await git("init", "--quiet");
  await git("remote", "add", "--", "origin", remote);
  let commit = "FETCH_HEAD";
  // Servers of plain files cannot send part of the history, and none finds a shortened hash.
  await git("fetch", "--depth=1", "origin", "--", ref || "HEAD")
    .catch((error: unknown) =>
      hasStalled(error) ? Promise.reject(error) : git("fetch", "origin", "--", ref || "HEAD"),
    )
    .catch(async (error: unknown) => {
      if (hasStalled(error) || !/^[0-9a-f]{4,64}$/.test(ref)) throw error;
      await git("fetch", "--tags", "origin");
      commit = ref;
    });
  await git("checkout", "--quiet", "--detach", commit, "--");
  if (options.checksum) {
    const head = await git("rev-parse", "HEAD");
    if (!head.startsWith(options.checksum))
      throw invalid(`expected checksum to match ${options.checksum}, got ${head}`);
  }
  if (await stat(join(folder, ".gitmodules")).catch(ignoreCodes("ENOENT"))) {
    await git("submodule", "update", "--init", "--recursive");
  }
  if (!options.keepGitDir) await removeGitDirs(folder);
  else await git("remote", "set-url", "--", "origin", remote.replace(/^(https?:\/\/)[^/]*@/, "$1"));

  const root = await realpath(folder);
  const chosen = await realpath(join(root, subfolder)).catch(ignoreCodes("ENOENT", "ENOTDIR"));
  if (!chosen || !`${chosen}/`.startsWith(`${root}/`) || !(await stat(chosen)).isDirectory()) {
    throw invalid(`the repository has no folder ${subfolder}`);
  }
  return chosen;
}

const hasStalled = (error: unknown) => error instanceof Error && error.cause instanceof GitStalled;

async function removeGitDirs(folder: string): Promise<void> {
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    if (entry.name === ".git") await rm(join(folder, entry.name), { recursive: true });
    else if (entry.isDirectory()) await removeGitDirs(join(folder, entry.name));
  }
}

async function runFor(args: string[], cwd: string, { remote }: GitAddress, options: CloneOptions): Promise<string> {
  const { signal, authorization } = options;
  const env = {
    ...process.env,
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
