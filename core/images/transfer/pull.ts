import { invalid, notFound } from "#core/lib/errors";
import { shortId } from "#core/lib/ids";
import { ProgressBar, type Report, status } from "#core/lib/progress";
import { stopwatch } from "#core/lib/timing";
import {
  bestPlatformMatch,
  type Credentials,
  cpuPlatform,
  type Descriptor,
  digestOf,
  familiarName,
  familiarString,
  formatPlatform,
  fullName,
  HOST_PLATFORM,
  type ImageManifest,
  MAX_CONFIG_BYTES,
  type Manifest,
  MEDIA,
  matchesPlatform,
  type Platform,
  type PullSource,
  type Reference,
} from "#core/registry";
import type { ImageDeps } from "../deps.ts";
import { chainIdsOf, type Layer } from "../layers/layer.ts";
import type { LayerWorkspace } from "../layers/layer-store.ts";
import { buildStack, type MissingLayer } from "../layers/stack.ts";
import type { FetchedImage } from "../metadata/build-bases.ts";
import { parseDocument } from "../metadata/document.ts";
import { describeImage, type Image, type ImageDocument } from "../metadata/image.ts";
import { describePlatformMismatch } from "../metadata/lookup.ts";
import { tagNameOf } from "../metadata/names.ts";
import { register } from "../metadata/registration.ts";
import { ManifestSource } from "./manifest-source.ts";

const MAX_INDEX_DEPTH = 4;
const IMAGE_CONFIGS = new Set([
  MEDIA.dockerConfig,
  MEDIA.ociConfig,
  "application/octet-stream",
  "application/json",
  "",
]);

export interface PullOptions {
  platform?: Platform;
  /** Without a platform, takes the baseline over a higher CPU variant, so that what is built on it runs elsewhere. */
  preferBaseline?: boolean;
  /** Does not ask the registry for a digest whose manifest is stored. */
  trustsStoredDigest?: boolean;
  /** For `fetchImage`: gives the image without its layers. */
  configOnly?: boolean;
  /** For `fetchImage`: is read in place of the reference's registry. */
  source?: PullSource;
  credentials?: Credentials;
  report: Report;
  signal: AbortSignal;
}

/** Pulls a tag or a digest, or every tag of a reference that has neither. Reports nothing until a manifest has come. */
export async function pull(deps: ImageDeps, reference: Reference, options: PullOptions): Promise<Image[]> {
  const { report, signal, platform } = options;
  if (familiarName(reference) === "scratch") throw invalid("'scratch' is a reserved name");
  if (!reference.digest) tagNameOf(reference);
  const elapsed = stopwatch();
  // Kept across endpoints, so that what a failing mirror did deliver is not fetched again.
  await using workspace = deps.layers.workspace();

  const pulled = await deps.registries.read(reference, options, async (repository) => {
    const puller = new Puller(deps, repository, workspace, options);
    if (reference.tag || reference.digest) return [await puller.pull(reference)];
    const results = [];
    for (const tag of await repository.tags(signal)) results.push(await puller.pull({ ...reference, tag }));
    return results;
  });

  const outcome = pulled.some(({ changed }) => changed) ? "Downloaded newer image" : "Image is up to date";
  report({ status: `Status: ${outcome} for ${familiarString(reference)}` });
  const images = pulled.map(({ image }) => image);
  const mismatched = platform && images.find((image) => !matchesPlatform(image.platform, platform));
  if (mismatched)
    report({ status: `WARNING: ${describePlatformMismatch(familiarString(reference), mismatched, platform)}` });
  deps.emit("pull", familiarString(reference), familiarName(reference), images.length === 1 ? images[0] : undefined);
  deps.log.debug(
    { reference: familiarString(reference), ids: images.map(({ id }) => id), durationMs: elapsed() },
    "image pulled",
  );
  return images;
}

/** All of a pull but the record of the image and its names. */
export async function fetchImage(
  deps: ImageDeps,
  reference: Reference,
  workspace: LayerWorkspace,
  options: PullOptions,
): Promise<FetchedImage> {
  const download = (source: PullSource) => new Puller(deps, source, workspace, options).download(reference);
  const { config, document, manifest, indexes, stack, byDigest } = await (options.source
    ? download(options.source)
    : deps.registries.read(reference, options, download));
  const encode = (bytes: Buffer) => bytes.toString("base64");
  return {
    image: describeImage(await digestOf(config), { document }, stack),
    originals: { config: encode(config), manifests: [encode(manifest)], indexes: indexes.map(encode) },
    byDigest,
  };
}

/** Pulls from one endpoint. */
class Puller {
  readonly #deps: ImageDeps;
  readonly #repository: PullSource;
  readonly #workspace: LayerWorkspace;
  readonly #options: PullOptions;

  constructor(deps: ImageDeps, repository: PullSource, workspace: LayerWorkspace, options: PullOptions) {
    this.#deps = deps;
    this.#repository = repository;
    this.#workspace = workspace;
    this.#options = options;
  }

  async pull(reference: Reference): Promise<{ image: Image; changed: boolean }> {
    const { imageStore } = this.#deps;
    const { stack: _, byDigest, digest, ...registration } = await this.download(reference);
    const name = reference.digest ? byDigest : familiarString(reference);
    const before = imageStore.named(name)?.id;
    const image = await register(imageStore, { ...registration, names: [name, byDigest] });
    this.#options.report({ status: `Digest: ${digest}` });
    return { image, changed: before !== image.id };
  }

  async download(reference: Reference) {
    const { layers, log } = this.#deps;
    const { report, signal, trustsStoredDigest } = this.#options;
    const elapsed = stopwatch();
    const { domain, path, tag, digest } = reference;
    const source = new ManifestSource(this.#deps, this.#repository, signal);
    const root = await source.root(reference, trustsStoredDigest);
    if (root.kind === "image") requireImage(root);
    report({ status: `Pulling from ${path}`, id: digest ? `${fullName(reference)}@${digest}` : tag });

    const { manifest, indexes } = await this.#choose(root, source);
    const { config, document } = await this.#configOf(manifest);
    log.debug(
      { id: manifest.config.digest, reference: familiarString(reference), digest: root.digest, durationMs: elapsed() },
      "image resolved",
    );
    const stack = this.#options.configOnly ? [] : await this.#fetchLayers(manifest, document.rootfs.diff_ids);
    const noted = manifest.layers.map((blob, height) => {
      const chainId = !this.#options.source && stack[height]?.chainId;
      return chainId && blob.mediaType.endsWith("gzip") && layers.recordRemote(chainId, blob, fullName(reference));
    });
    await Promise.all(noted);
    const byDigest = familiarString({ domain, path, digest: root.digest });
    signal.throwIfAborted();
    return { config, document, manifest: manifest.bytes, indexes, stack, byDigest, digest: root.digest };
  }

  async #choose(root: Manifest, source: ManifestSource): Promise<{ manifest: ImageManifest; indexes: Buffer[] }> {
    const indexes: Buffer[] = [];
    let manifest = root;
    while (manifest.kind === "index") {
      if (indexes.length === MAX_INDEX_DEPTH) throw invalid(`indexes are nested more than ${MAX_INDEX_DEPTH} deep`);
      indexes.push(manifest.bytes);
      manifest = await source.entry((await this.#entryFor(manifest.manifests)).digest);
    }
    return { manifest: requireImage(manifest), indexes };
  }

  async #entryFor(entries: Descriptor[]): Promise<Descriptor> {
    const { platform, preferBaseline } = this.#options;
    const baseline = preferBaseline && !platform ? bestPlatformMatch(entries, HOST_PLATFORM) : undefined;
    if (baseline?.platform?.architecture === HOST_PLATFORM.architecture) return baseline;
    const entry = bestPlatformMatch(entries, platform ?? (await cpuPlatform()));
    if (entry) return entry;
    throw notFound(
      `no matching manifest for ${formatPlatform(platform ?? HOST_PLATFORM)} in the manifest list entries`,
    );
  }

  async #configOf({ config }: ImageManifest): Promise<{ config: Buffer; document: ImageDocument }> {
    const decode = async (bytes: Buffer) => ({ config: bytes, document: await parseDocument(bytes) });
    const { imageStore, buildBases } = this.#deps;
    const stored =
      (imageStore.find(config.digest) && imageStore.findOriginals(config.digest)) ??
      buildBases.findOriginals(config.digest);
    if (stored) return decode(Buffer.from(stored.config, "base64"));
    return this.#repository.document("the image config", config, MAX_CONFIG_BYTES, this.#retrying(), decode);
  }

  /** Every layer downloads and unpacks on its own, and waits for the one below only to be put on top of it. */
  async #fetchLayers(manifest: ImageManifest, diffIds: string[]): Promise<Layer[]> {
    const { imageStore, layers } = this.#deps;
    const { report, signal } = this.#options;
    if (manifest.layers.length !== diffIds.length) {
      const counts = `${manifest.layers.length} in the manifest, ${diffIds.length} in the config`;
      throw invalid(`layers from manifest don't match image configuration: ${counts}`);
    }
    const chainIds = chainIdsOf(diffIds);
    for (const [height, { digest }] of imageStore.find(manifest.config.digest) ? [] : manifest.layers.entries()) {
      report(status(shortId(digest), layers.find(chainIds[height]) ? "Already exists" : "Pulling fs layer"));
    }
    return buildStack(layers, this.#workspace, diffIds, signal, (missing) =>
      this.#fetchLayer(manifest.layers[missing.height] as Descriptor, missing),
    );
  }

  async #fetchLayer(blob: Descriptor, { chainId, diffId, parent, signal }: MissingLayer): Promise<Layer> {
    const { layers, downloads, unpacker, log } = this.#deps;
    const { report } = this.#options;
    const workspace = this.#workspace;
    const id = shortId(blob.digest);
    const progress = new ProgressBar(report, { status: "Downloading", id }, blob.size);
    const listener = {
      onBytes: (received: number) => progress.show(received),
      onRetry: (pauseMs: number) => report(status(id, `Retrying in ${Math.ceil(pauseMs / 1000)}s`)),
    };
    const downloadTime = stopwatch();
    const stored = await downloads.fetch(this.#repository, blob, await workspace.lease(), listener, signal);
    log.debug({ id: chainId, digest: blob.digest, bytes: blob.size, durationMs: downloadTime() }, "layer downloaded");
    report(status(id, "Verifying Checksum"));
    report(status(id, "Download complete"));

    const extracting = new ProgressBar(report, { status: "Extracting", id }, blob.size);
    const onStart = () => extracting.show(0);
    const unpack = () => unpacker.unpack({ blob: stored, diffId, parent, workspace, signal, onStart });
    const unpackTime = stopwatch();
    const layer = await layers.ensure(chainId, unpack);
    log.debug({ id: chainId, digest: blob.digest, bytes: layer.size, durationMs: unpackTime() }, "layer unpacked");
    extracting.show(blob.size);
    report(status(id, "Pull complete"));
    return layer;
  }

  #retrying() {
    return { signal: this.#options.signal, attempts: this.#deps.limits().attempts };
  }
}

function requireImage(manifest: ImageManifest): ImageManifest {
  const { mediaType } = manifest.config;
  if (mediaType === MEDIA.pluginConfig) throw invalid(`Encountered remote "${mediaType}"(plugin) when fetching`);
  if (!IMAGE_CONFIGS.has(mediaType)) throw invalid(`unsupported media type ${mediaType}: not a container image`);
  const foreign = manifest.layers.find((layer) => !/\.tar([.+](gzip|zstd))?$|^$|\/octet-stream$/.test(layer.mediaType));
  if (foreign) throw invalid(`unsupported media type ${foreign.mediaType}: not a file system layer`);
  return manifest;
}
