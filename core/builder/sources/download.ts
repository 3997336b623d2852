import { createHash } from "node:crypto";
import { join } from "node:path";
import { invalid, messageOf, systemError } from "#core/lib/errors";
import { utimes } from "#core/lib/fs";
import { writeChunks } from "#core/lib/streams";
import { digestOf } from "../cache/keys.ts";
import type { BuildFolder, BuildJob } from "../job.ts";
import { type StepProgress, withByteProgress } from "../progress.ts";
import { withoutCredentials } from "./urls.ts";

interface DownloadOptions {
  checksum?: string;
  progress: StepProgress;
}

/**
 * Gives a folder with one downloaded file. Its name there is `name`, which holds no slash. An earlier download is used if
 * it has the checksum, or if the server says that its ETag still holds.
 */
export async function fetchFile(
  job: BuildJob,
  url: string,
  name: string,
  options: DownloadOptions,
): Promise<BuildFolder> {
  const { checksum } = options;
  if (checksum && !/^(sha256|sha384|sha512):[0-9a-f]+$/.test(checksum)) {
    throw invalid(`invalid checksum digest format: ${checksum}`);
  }
  const address = URL.parse(url);
  if (!address) throw invalid(`${withoutCredentials(url)} is not a valid URL`);
  // A query can hold a signature that opens the file.
  job.materials.set(address.origin + address.pathname, checksum || undefined);
  const known = checksum && job.cache.sources.find(job, digestOf("download", name, checksum));
  const { path, id } = known || (await download(job, address, name, options));
  return { ...(await job.open(path)), identity: id };
}

async function download(
  job: BuildJob,
  url: URL,
  name: string,
  { checksum, progress }: DownloadOptions,
): Promise<{ path: string; id?: string }> {
  const { sources, metadata } = job.cache;
  const keyOf = (etag: string | undefined) => digestOf("download", name, checksum || [url.href, etag]);
  const etagKey = digestOf("etag", url.href);
  const lastEtag = checksum ? undefined : metadata.get(job, etagKey);
  const last = lastEtag ? sources.find(job, keyOf(lastEtag)) : undefined;
  const asDaemonError = (error: unknown) => {
    job.signal.throwIfAborted();
    // The server's 401 or 404 must not pass for the daemon's own.
    throw systemError(messageOf(error));
  };

  using body = await job.registries.download(url, job.signal, last && lastEtag).catch(asDaemonError);
  if (last && body.isUnchanged) return last;
  const { chunks, etag, modified = new Date(0) } = body;
  const fill = async (folder: string) => {
    const path = join(folder, name);
    const algorithm = checksum?.split(":")[0] || "sha256";
    const hash = createHash(algorithm);
    const shown = withByteProgress(chunks, progress, "downloading", checksum ? hash : undefined);
    await writeChunks(path, shown, 0o600).catch(asDaemonError);
    await utimes(path, modified, modified);
    const digest = `${algorithm}:${hash.digest("hex")}`;
    if (checksum && digest !== checksum) throw invalid(`digest mismatch ${digest}: ${checksum}`);
    return keyOf(etag);
  };
  if (!etag && !checksum) {
    // No later build could tell whether it is still current.
    const { path } = await job.folder();
    await fill(path);
    return { path };
  }
  if (etag && !checksum) metadata.set(job, etagKey, etag);
  return await sources.add(job, { type: "source.http", description: `http url ${url.origin}${url.pathname}` }, fill);
}
