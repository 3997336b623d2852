import { allOrCancel } from "#core/lib/concurrency";
import { invalid, notFound } from "#core/lib/errors";
import type { Report } from "#core/lib/progress";
import { stopwatch } from "#core/lib/timing";
import {
  type Credentials,
  familiarName,
  familiarString,
  fullName,
  type ImageManifest,
  MEDIA,
  parseManifest,
  type Reference,
  type Repository,
  withRetries,
} from "#core/registry";
import type { ImageDeps } from "../deps.ts";
import type { Image } from "../metadata/image.ts";
import { lookUpFor } from "../metadata/lookup.ts";
import { LayerPusher } from "./layer-pusher.ts";

export interface PushOptions {
  /** Refuses an image of another platform. */
  platform?: string;
  credentials?: Credentials;
  report: Report;
  signal: AbortSignal;
}

/** Pushes a tag, or every tag of a reference that has none. Gives the digests of the manifests. */
export async function push(deps: ImageDeps, reference: Reference, options: PushOptions): Promise<string[]> {
  const { imageStore, layers, registries } = deps;
  const { report, platform, credentials } = options;
  if (reference.digest) throw invalid("cannot push a digest reference");
  report({ status: `The push refers to repository [${fullName(reference)}]` });

  const repositoryName = familiarName(reference);
  const known = imageStore.tagsIn(repositoryName);
  if (known.length === 0) throw notFound(`An image does not exist locally with the tag: ${repositoryName}`);
  const names = known.filter((name) => !reference.tag || name === familiarString(reference));
  if (names.length === 0) throw notFound(`tag does not exist: ${familiarString(reference)}`);

  // Taken now, so that a removal meanwhile does not break the push.
  await using workspace = layers.workspace();
  const jobs = names.map((name) => {
    const image = lookUpFor(imageStore, name, platform);
    workspace.keep(image.top);
    return { tag: name.slice(repositoryName.length + 1), image, originals: imageStore.originalsOf(image.id) };
  });

  const digests = await registries.write(reference, credentials, async (repository) => {
    const pusher = new LayerPusher(deps, repository, reference, report);
    const pushed: string[] = [];
    for (const { tag, image, originals } of jobs) {
      const elapsed = stopwatch();
      const config = Buffer.from(originals.config, "base64");
      const manifest = await sendLayers(deps, pusher, { image, config, earlier: originals.manifests }, options.signal);
      await sendDocuments(deps, repository, { tag, manifest, config }, options.signal);

      const { digest, bytes } = manifest;
      await imageStore.transact((transaction) => {
        if (imageStore.find(image.id)) transaction.names.set(`${repositoryName}@${digest}`, image.id);
      });
      report({ status: `${tag}: digest: ${digest} size: ${bytes.length}` });
      report({ progressDetail: {}, aux: { Tag: tag, Digest: digest, Size: bytes.length } });
      deps.log.debug(
        { id: image.id, reference: `${repositoryName}:${tag}`, digest, durationMs: elapsed() },
        "image pushed",
      );
      pushed.push(digest);
    }
    return pushed;
  });
  deps.emit("push", familiarString(reference), repositoryName, jobs.length === 1 ? jobs[0]?.image : undefined);
  return digests;
}

/** An earlier manifest is used again whenever the registry can be given its very blobs, which keeps the digest. */
async function sendLayers(
  { layers }: ImageDeps,
  pusher: LayerPusher,
  { image, config, earlier }: { image: Image; config: Buffer; earlier: readonly string[] },
  outer: AbortSignal,
): Promise<ImageManifest> {
  const stack = layers.stackOf(image.top);
  pusher.reportPreparing(stack);
  for (const text of earlier) {
    const manifest = (await parseManifest(Buffer.from(text, "base64"))) as ImageManifest;
    const pairs = stack.map((layer, height) => ({ layer, blob: manifest.layers[height] ?? layer.blob }));
    const possible = await allOrCancel(outer, (signal) =>
      pairs.map(({ layer, blob }) => pusher.canSend(layer, blob, signal)),
    );
    if (possible.includes(false)) continue;
    await allOrCancel(outer, (signal) => pairs.map(({ layer, blob }) => pusher.sendExactly(layer, blob, signal)));
    return manifest;
  }

  const blobs = await allOrCancel(outer, (signal) => stack.map((layer) => pusher.sendAsGzip(layer, signal)));
  const body = {
    schemaVersion: 2,
    mediaType: MEDIA.dockerManifest,
    config: { mediaType: MEDIA.dockerConfig, size: config.length, digest: image.id },
    layers: blobs.map(({ size, digest }) => ({ mediaType: MEDIA.dockerGzipLayer, size, digest })),
  };
  return (await parseManifest(Buffer.from(JSON.stringify(body, null, 3)))) as ImageManifest;
}

function sendDocuments(
  { limits }: ImageDeps,
  repository: Repository,
  { tag, manifest, config }: { tag: string; manifest: ImageManifest; config: Buffer },
  signal: AbortSignal,
): Promise<void> {
  const { digest } = manifest.config;
  async function* chunks() {
    yield config;
  }
  return withRetries({ signal, attempts: limits().attempts }, async () => {
    const exists = await repository.hasBlob(digest, signal);
    if (!exists) await repository.upload({ chunks, size: config.length, blob: () => manifest.config }, signal);
    await repository.putManifest(tag, manifest, signal);
  });
}
