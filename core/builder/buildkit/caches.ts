import { invalid, messageOf } from "#core/lib/errors";
import { isDigest, type Manifest, parseManifest, parseReference, withDefaultTag } from "#core/registry";
import type { ImageState } from "../engine/state.ts";
import type { StepLog } from "../engine/step-log.ts";
import { withProgress } from "../progress.ts";
import { type BlobStore, registryStore } from "../remote-cache/blob-store.ts";
import { exportCache } from "../remote-cache/export.ts";
import { type RemoteCache, readCache, readDocument } from "../remote-cache/import.ts";
import type { ExportDeps, Exporter } from "./exporters.ts";
import { isTrue, notSupported } from "./options.ts";

/** The client itself acts on `dest`, `tag` and `reset`, and a cache is always an OCI image manifest. */
const KNOWN_ATTRIBUTES = ["ref", "mode", "ignore-error", "dest", "tag", "reset", "image-manifest", "oci-mediatypes"];

/** Refuses a `--cache-to` that would fail only after the build. */
export function checkCacheExport({
  type,
  attributes: { ref = "", mode = "min", compression = "gzip" },
}: Exporter): void {
  if (!["inline", "registry", "local"].includes(type)) throw notSupported(`exporting a ${type} cache`);
  if (type === "registry" && parseReference(ref).digest) throw invalid(`a cache is exported to a tag, not to ${ref}`);
  if (mode !== "min" && mode !== "max") throw invalid(`unknown cache export mode "${mode}"`);
  if (compression !== "gzip") throw notSupported(`a cache with ${compression} compression`);
}

/** Reads the caches of `--cache-from`, and gives the names that are images instead. One that is missing only costs time. */
export async function importCaches(
  entries: readonly Exporter[],
  deps: ExportDeps,
): Promise<{ remoteCaches: RemoteCache[]; images: string[] }> {
  const found = { remoteCaches: [] as RemoteCache[], images: [] as string[] };
  for (const { type, attributes } of entries) {
    const { ref = "", src = "" } = attributes;
    if (type === "registry" && deps.engine.hasImage(ref)) {
      found.images.push(ref);
      continue;
    }
    await withProgress(deps.progress, `importing cache manifest from ${ref || `${type}:${src}`}`, async (task) => {
      try {
        if (type !== "registry" && type !== "local") throw notSupported(`a ${type} cache`);
        const cache = await (type === "registry" ? readFromRegistry(ref, deps) : readFromClient(attributes, deps));
        if (cache) found.remoteCaches.push(cache);
        else if (type === "registry") found.images.push(ref);
        else throw invalid("it was not written by Davit");
      } catch (error) {
        deps.job.signal.throwIfAborted();
        task.warn(`cannot use ${ref || src || type} as a cache: ${messageOf(error)}`);
      }
    });
  }
  return found;
}

async function readFromRegistry(name: string, { job, session }: ExportDeps): Promise<RemoteCache | undefined> {
  const reference = withDefaultTag(parseReference(name));
  const { signal } = job;
  const credentials = await (await session()).clientFor(job).credentials(reference.domain);
  return job.registries.read(reference, { credentials, signal }, async (repository) => {
    const manifest = await repository.manifest(reference.digest ?? reference.tag ?? "", signal);
    const cache = await readCache(manifest, registryStore(repository, "", signal));
    if (cache) job.hold(repository.retain());
    return cache;
  });
}

async function readFromClient({ src, digest = "" }: Exporter["attributes"], { job, session }: ExportDeps) {
  if (!isDigest(digest)) throw invalid("the folder holds no cache");
  const store = (await session()).store(`local:${src}`, job.signal);
  return readCache(await readDocument(store, { digest, size: 0 }, parseManifest), store);
}

/** Carries out a `--cache-to` other than `inline`. Gives what the client needs for the index of its folder. */
export function exportCacheTo(
  { type, attributes }: Exporter,
  { log, state }: { log: StepLog; state: ImageState },
  deps: ExportDeps,
): Promise<Record<string, string>> {
  const { engine, job, session } = deps;
  const title = `exporting cache to ${type === "local" ? "client directory" : type}`;
  return withProgress(deps.progress, title, async (progress): Promise<Record<string, string>> => {
    for (const name of Object.keys(attributes)) {
      if (![...KNOWN_ATTRIBUTES, "compression"].includes(name))
        progress.warn(`the cache option ${name} has no effect with this builder`);
    }
    const described = await engine.describeSteps(job, log, state, attributes.mode === "max" ? "max" : "min");
    const write = (store: BlobStore) => exportCache(described, { job, content: engine.content, store, progress });
    const toRegistry = async (): Promise<Manifest> => {
      const reference = withDefaultTag(parseReference(attributes.ref ?? ""));
      const credentials = await (await session()).clientFor(job).credentials(reference.domain);
      return job.registries.write(reference, credentials, (repository) =>
        write(registryStore(repository, reference.tag ?? "", job.signal)),
      );
    };
    try {
      const { mediaType, digest, bytes } = await (type === "registry"
        ? toRegistry()
        : write((await session()).store(`local:${attributes.dest}`, job.signal)));
      progress.activity(`writing cache image manifest ${digest}`);
      return type === "local" ? { "cache.manifest": JSON.stringify({ mediaType, digest, size: bytes.length }) } : {};
    } catch (error) {
      if (!isTrue(attributes["ignore-error"]) || job.signal.aborted) throw error;
      progress.warn(`cannot export the cache: ${messageOf(error)}`);
      return {};
    }
  });
}
