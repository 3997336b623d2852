import { join } from "node:path";
import { lazy } from "#core/lib/concurrency";
import { ignoreCodes, invalid, unsupported } from "#core/lib/errors";
import type { BuildFolder, BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BuildClient, FileSource } from "../request.ts";
import { isArchive, plainBytesOf } from "./archives.ts";
import { fetchFile } from "./download.ts";
import { parseGitAddress } from "./git-address.ts";
import { fetchRepository } from "./repository.ts";
import { isHttpUrl, withoutCredentials } from "./urls.ts";

export const ROOT = { uid: 0, gid: 0 };
const DOWNLOAD = "download";

/** A source that arrives whole, when it is first needed. */
export function wholeSource(fetch: () => Promise<BuildFolder>): FileSource {
  return { keepsOwners: false, open: lazy(fetch) };
}

export function subfolderOf(source: FileSource, path: string, job: BuildJob): FileSource {
  return wholeSource(async () => {
    const whole = await source.open();
    const entry = await whole.tree.stat(path, { follow: true }).catch(ignoreCodes("ENOTDIR"));
    if (entry?.type !== "folder") throw invalid(`the context has no folder ${path}`);
    return job.open(join(whole.path, await whole.tree.resolve(path)));
  });
}

/** A context that a URL names: a git repository, an archive, or a lone Dockerfile, which gets `dockerfileName`. */
export async function fetchContext(
  job: BuildJob,
  url: string,
  options: { client: BuildClient; progress: StepProgress; dockerfileName: string; keepGitDir?: boolean },
): Promise<BuildFolder> {
  const { client, progress, dockerfileName, keepGitDir } = options;
  const address = parseGitAddress(url.replace(/^(github\.com\/[^#]*?)(\.git)?(#|$)/, "https://$1.git$3"));
  if (address) return fetchRepository(job, { keepGitDir, ...address }, client);
  if (!isHttpUrl(url)) throw unsupported(`the context ${withoutCredentials(url)} is not a git or HTTP address`);

  const { tree } = await fetchFile(job, url, DOWNLOAD, { progress });
  const context = await job.folder();
  if (await isArchive(tree, DOWNLOAD, job.signal)) {
    await context.tree.unpack("/", plainBytesOf(tree, DOWNLOAD, job.signal), { owner: ROOT });
  } else await tree.copy(DOWNLOAD, context.tree, "/", { as: dockerfileName });
  return context;
}
