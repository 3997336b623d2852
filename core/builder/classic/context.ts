import { posix } from "node:path";
import type { Readable } from "node:stream";
import type { BuildQuery } from "#core/api/build";
import { type Dockerfile, parseDockerfile } from "#core/builder/dockerfile";
import { decompressed } from "#core/lib/compression";
import { unlessAborted } from "#core/lib/concurrency";
import { invalid, withContext } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import type { BuildFolder, BuildJob } from "../job.ts";
import { type BuildProgress, withProgress } from "../progress.ts";
import type { BuildClient } from "../request.ts";
import { readDockerfile, readSmallFile } from "../sources/context-files.ts";
import { ignoreMatcher, parseIgnoreFile } from "../sources/ignore.ts";
import { fetchContext, ROOT } from "../sources/remote.ts";

const IGNORE_FILE = ".dockerignore";
const dockerfileNameOf = (query: BuildQuery) => query.dockerfile || "Dockerfile";

export async function receiveContext(
  job: BuildJob,
  {
    query,
    upload,
    client,
    progress,
  }: { query: BuildQuery; upload: Readable; client: BuildClient; progress: BuildProgress },
): Promise<BuildFolder> {
  if (query.remote) {
    const dockerfileName = dockerfileNameOf(query);
    return withProgress(progress, "[internal] load remote build context", (task) =>
      fetchContext(job, query.remote, { client, progress: task, dockerfileName }),
    );
  }
  const context = await job.folder();
  // Destroying the request would close the connection before a refusal is sent.
  const chunks = upload.iterator({ destroyOnReturn: false });
  try {
    await context.tree.unpack("/", decompressed(untilAborted(chunks, job.signal)), { owner: ROOT });
  } catch (error) {
    throw withContext("cannot read the build context", error);
  }
  return context;
}

async function* untilAborted(chunks: AsyncIterator<Buffer>, signal: AbortSignal): AsyncGenerator<Buffer> {
  for (;;) {
    const { done, value } = await unlessAborted(chunks.next(), signal);
    if (done) return;
    yield value;
  }
}

/**
 * Reads the Dockerfile. Clients leave out what .dockerignore names but have to send these two files, so they are
 * removed here if they are named too.
 */
export async function takeDockerfile({ tree }: BuildFolder, query: BuildQuery): Promise<Dockerfile> {
  const wanted = dockerfileNameOf(query);
  if (/^\.\.(\/|$)/.test(posix.normalize(wanted))) {
    throw invalid(`Forbidden path outside the build context: ${wanted}`);
  }
  const found = await readDockerfile(tree, wanted);
  if (!found) throw invalid(`Cannot locate specified Dockerfile: ${wanted}`);
  const isIgnored = ignoreMatcher(await parseIgnoreFile((await readSmallFile(tree, IGNORE_FILE)) ?? Buffer.alloc(0)));
  for (const name of [IGNORE_FILE, posix.resolve("/", found.name).slice(1)]) {
    if (await isIgnored(name)) await tree.remove(name);
  }
  return runSliced(parseDockerfile(found.bytes));
}
