import { hash } from "node:crypto";
import { posix } from "node:path";
import { ignoreCodes, invalid } from "#core/lib/errors";
import { type Definition, type Operation, OperationSchema } from "#generated/proto/buildkit/types_pb";
import { decodeMessage } from "../grpc/wire.ts";
import type { BuildFolder, BuildJob } from "../job.ts";
import { type BuildProgress, withProgress } from "../progress.ts";
import type { BuildClient } from "../request.ts";
import { isArchive, plainBytesOf } from "../sources/archives.ts";
import { fetchFile } from "../sources/download.ts";
import { parseGitAddress } from "../sources/git-address.ts";
import { ROOT } from "../sources/remote.ts";
import { fetchRepository } from "../sources/repository.ts";
import { fileNameOf, isHttpUrl, withoutCredentials } from "../sources/urls.ts";
import { notSupported } from "./options.ts";

const MAX_OPERATIONS = 8;
/** What a client may use in a graph. */
export const LLB_FILE_CAPABILITIES = [
  "constraints",
  "platform",
  "meta.description",
  "meta.ignorecache",
  "file.base",
  "source.http",
  ...[
    "",
    ".keepgitdir",
    ".fullurl",
    ".httpauth",
    ".knownsshhosts",
    ".mountsshsock",
    ".subdir",
    ".checksum",
    ".skipsubmodules",
  ].map((feature) => `source.git${feature}`),
];

interface LlbDeps {
  job: BuildJob;
  client: BuildClient;
  progress: BuildProgress;
}

const otherGraph = () => notSupported("a build from raw LLB");

/**
 * The files of the small graphs by which buildx names a remote Dockerfile or bake file: a repository or a download, and
 * copies that take a folder out of it or unpack it.
 */
export function filesOfGraph({ operations }: Definition, deps: LlbDeps): Promise<BuildFolder> {
  const last = operations.at(-1);
  if (!last || operations.length > MAX_OPERATIONS) throw otherGraph();
  const byDigest = new Map(operations.map((bytes) => [`sha256:${hash("sha256", bytes)}`, bytes]));
  const evaluate = async ({ inputs: [input, ...more] }: Operation): Promise<BuildFolder> => {
    const bytes = byDigest.get(input?.digest ?? "");
    if (!bytes || more.length > 0) throw otherGraph();
    const operation = decodeMessage(OperationSchema, bytes);
    if (operation.source) return fetchSource(operation.source, deps);
    const [action, ...others] = operation.file?.actions ?? [];
    if (!action?.copy || action.input !== -1n || action.copy.destination !== "/" || others.length > 0)
      throw otherGraph();
    return copyOut(await evaluate(operation), action.copy, deps);
  };
  return evaluate(decodeMessage(OperationSchema, last));
}

function fetchSource(
  { identifier, attributes }: NonNullable<Operation["source"]>,
  deps: LlbDeps,
): Promise<BuildFolder> {
  const { job, client, progress } = deps;
  return withProgress(progress, `[internal] load ${withoutCredentials(identifier)}`, (task) => {
    if (isHttpUrl(identifier)) {
      const name = fileNameOf(`file:///${encodeURIComponent(attributes["http.filename"] ?? fileNameOf(identifier))}`);
      return fetchFile(job, identifier, name, { progress: task });
    }
    const named = identifier.startsWith("git://") ? parseGitAddress(identifier) : undefined;
    if (!named) throw otherGraph();
    const remote = attributes["git.fullurl"] ?? named.remote;
    if (remote.startsWith("-")) throw invalid(`invalid git address: ${withoutCredentials(remote)}`);
    const options = {
      checksum: attributes["git.checksum"],
      keepGitDir: attributes["git.keepgitdir"] === "true",
      skipSubmodules: attributes["git.skipsubmodules"] === "true",
    };
    return fetchRepository(job, { ...named, ...options, remote }, client);
  });
}

async function copyOut(
  { tree }: BuildFolder,
  { source, contentsOnly, unpack }: { source: string; contentsOnly: boolean; unpack: boolean },
  { job }: LlbDeps,
): Promise<BuildFolder> {
  const entry = await tree.stat(source, { follow: true }).catch(ignoreCodes("ENOTDIR"));
  if (!entry) throw invalid(`${JSON.stringify(source)}: not found`);
  const folder = await job.folder();
  if (unpack && entry.type === "file" && (await isArchive(tree, source, job.signal))) {
    await folder.tree.unpack("/", plainBytesOf(tree, source, job.signal), { owner: ROOT });
  } else {
    const as = contentsOnly && entry.type === "folder" ? undefined : posix.basename(posix.resolve("/", source));
    await tree.copy(source, folder.tree, "/", { follow: true, as, signal: job.signal });
  }
  return folder;
}
