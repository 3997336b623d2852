import { createHash } from "node:crypto";
import { join } from "node:path";
import { lazy } from "#core/lib/concurrency";
import { invalid, messageOf, systemError, unsupported } from "#core/lib/errors";
import { utimes } from "#core/lib/fs";
import { writeChunks } from "#core/lib/streams";
import type { BuildFolder, BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BuildClient, FileSource } from "../request.ts";
import { isArchive, plainBytesOf } from "./archives.ts";
import { cloneInto, type GitAddress, parseGitAddress } from "./git.ts";
import { isHttpUrl, withoutCredentials } from "./urls.ts";

export const ROOT = { uid: 0, gid: 0 };
const DOWNLOAD = "download";

/** A source that arrives whole, when it is first needed. */
export function wholeSource(fetch: () => Promise<BuildFolder>): FileSource {
  return { keepsOwners: false, open: lazy(fetch) };
}

/** Downloads one file into a folder of its own. Its name there is `name`, which holds no slash. */
export async function fetchFile(
  job: BuildJob,
  url: string,
  name: string,
  { checksum, progress }: { checksum?: string; progress: StepProgress },
): Promise<BuildFolder> {
  const [, algorithm = "sha256"] = /^(sha256|sha384|sha512):[0-9a-f]+$/.exec(checksum ?? "") ?? [];
  if (checksum && !checksum.startsWith(`${algorithm}:`)) throw invalid(`invalid checksum digest format: ${checksum}`);
  const address = URL.parse(url);
  if (!address) throw invalid(`${withoutCredentials(url)} is not a valid URL`);
  const folder = await job.folder();
  const path = join(folder.path, name);
  const hash = createHash(algorithm);
  try {
    using body = await job.registries.download(address, job.signal);
    const { chunks, modified = new Date(0) } = body;
    await writeChunks(path, withByteProgress(chunks, progress, "downloading", checksum ? hash : undefined), 0o600);
    await utimes(path, modified, modified);
  } catch (error) {
    job.signal.throwIfAborted();
    // The server's 401 or 404 must not pass for the daemon's own.
    throw systemError(messageOf(error));
  }
  const digest = `${algorithm}:${hash.digest("hex")}`;
  if (checksum && digest !== checksum) throw invalid(`digest mismatch ${digest}: ${checksum}`);
  return folder;
}

/** Passes chunks on and shows how many bytes have gone by. */
export async function* withByteProgress(
  chunks: AsyncIterable<Uint8Array>,
  progress: StepProgress,
  activity: string,
  hash?: { update(chunk: Uint8Array): unknown },
): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    hash?.update(chunk);
    progress.activity(activity, size);
    yield chunk;
  }
}

export async function fetchRepository(
  job: BuildJob,
  address: GitAddress,
  client: BuildClient,
  options: { keepGitDir?: boolean; checksum?: string },
): Promise<BuildFolder> {
  const { path } = await job.folder();
  const authorization = await gitAuthorization(address, client);
  return job.open(await cloneInto(path, address, { ...options, authorization, signal: job.signal }));
}

/** buildx users pass a private repository's token as a secret with one of these names. */
async function gitAuthorization({ remote }: GitAddress, client: BuildClient): Promise<string | undefined> {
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

/** A context that a URL names: a git repository, an archive, or a lone Dockerfile, which gets `dockerfileName`. */
export async function fetchContext(
  job: BuildJob,
  url: string,
  options: { client: BuildClient; progress: StepProgress; dockerfileName: string; keepGitDir?: boolean },
): Promise<BuildFolder> {
  const { client, progress, dockerfileName, keepGitDir } = options;
  const address = parseGitAddress(url.replace(/^(github\.com\/[^#]*?)(\.git)?(#|$)/, "https://$1.git$3"));
  if (address) return fetchRepository(job, address, client, { keepGitDir });
  if (!isHttpUrl(url)) throw unsupported(`the context ${withoutCredentials(url)} is not a git or HTTP address`);

  const { tree } = await fetchFile(job, url, DOWNLOAD, { progress });
  const context = await job.folder();
  if (await isArchive(tree, DOWNLOAD, job.signal)) {
    await context.tree.unpack("/", plainBytesOf(tree, DOWNLOAD, job.signal), { owner: ROOT });
  } else await tree.copy(DOWNLOAD, context.tree, "/", { as: dockerfileName });
  return context;
}
