import { invalid } from "#core/lib/errors";
import { readBoolean } from "../dockerfile/flags.ts";

export interface GitAddress {
  remote: string;
  /** Empty for the default branch. */
  ref: string;
  subfolder: string;
  /** The commit that `ref` must name, or the start of its hash. */
  checksum?: string;
  keepGitDir?: boolean;
  skipSubmodules?: boolean;
}

/** Reads `remote[?options][#ref[:folder]]`. Gives nothing for text that names no repository. */
export function parseGitAddress(text: string): GitAddress | undefined {
  const [, remote = "", query = "", ref = "", subfolder = ""] =
    /^([^?#]*)(?:\?([^#]*))?(?:#([^:]*)(?::(.*))?)?$/s.exec(text) ?? [];
  if (!/^(git:\/\/|ssh:\/\/|git@[\w.-]+:|\w[\w-]*@[\w.-]+:.+\.git$|https?:\/\/.+\.git\/?$)/.test(remote))
    return undefined;
  const address: GitAddress = { remote, ref, subfolder };
  const set = (field: "ref" | "subfolder", value: string) => {
    const isSame = address[field] === value || value.endsWith(`/${address[field]}`);
    if (address[field] && !isSame)
      throw invalid(`${field === "ref" ? "ref" : "subdir"} conflicts: "${address[field]}" vs "${value}"`);
    address[field] = value;
  };
  for (const [name, value] of new URLSearchParams(query)) {
    if (name === "keep-git-dir") address.keepGitDir = readBoolean(name, value || "true");
    else if (name === "submodules") address.skipSubmodules = !readBoolean(name, value || "true");
    else if (!value) throw invalid(`query "${name}" has no value`);
    else if (name === "ref") set("ref", value);
    else if (name === "branch") set("ref", value.replace(/^(refs\/heads\/)?/, "refs/heads/"));
    else if (name === "tag") set("ref", value.replace(/^(refs\/tags\/)?/, "refs/tags/"));
    else if (name === "subdir") set("subfolder", value);
    else if (name === "checksum" || name === "commit") address.checksum = value;
    else throw invalid(`unexpected query "${name}" in a git address`);
  }
  if (address.ref.startsWith("-")) throw invalid(`invalid git reference: ${address.ref}`);
  return address;
}
