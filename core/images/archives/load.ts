import type { Chunks } from "#core/lib/compression";
import { invalid, notFound } from "#core/lib/errors";
import { shortId } from "#core/lib/ids";
import { ProgressBar, type Report } from "#core/lib/progress";
import { stopwatch } from "#core/lib/timing";
import { formatPlatform, MAX_CONFIG_BYTES, matchesPlatform, type Platform } from "#core/registry";
import type { ImageDeps } from "../deps.ts";
import { unpackable } from "../layers/blobs.ts";
import type { LayerWorkspace } from "../layers/layer-store.ts";
import { buildStack } from "../layers/stack.ts";
import { parseDocument } from "../metadata/document.ts";
import { platformOf } from "../metadata/image.ts";
import { register } from "../metadata/registration.ts";
import { ArchiveFiles } from "./archive-files.ts";
import { type ArchivedImage, imagesIn } from "./layouts.ts";

export interface LoadOptions {
  /** Takes only the images that suit it. */
  platform?: Platform;
  /** Leaves out the progress bars. */
  quiet: boolean;
  report: Report;
  signal: AbortSignal;
}

/** Loads the images of a Docker or OCI archive. None appears until the layers of all are unpacked and checked. */
export async function load(deps: ImageDeps, archive: Chunks, options: LoadOptions): Promise<void> {
  const { imageStore, layers, stores, emit, log } = deps;
  const elapsed = stopwatch();
  const { platform, report } = options;
  await using workspace = layers.workspace();
  const files = await ArchiveFiles.receive(archive, stores.content, await workspace.lease());

  const ready: (ArchivedImage & { steps: number })[] = [];
  for (const archived of await imagesIn(files, platform)) {
    const document = await files.read(archived.config, MAX_CONFIG_BYTES, parseDocument);
    if (platform && !matchesPlatform(platformOf(document), platform)) continue;
    const diffIds = document.rootfs.diff_ids;
    if (archived.layers.length !== diffIds.length) {
      throw invalid(
        `invalid manifest, layers length mismatch: expected ${diffIds.length}, got ${archived.layers.length}`,
      );
    }
    await loadLayers(deps, workspace, files, archived.layers, diffIds, options);
    ready.push({ ...archived, steps: document.history?.length ?? 0 });
  }
  if (platform && ready.length === 0)
    throw notFound(`the archive has no image for platform ${formatPlatform(platform)}`);
  if (ready.length === 0) throw invalid("invalid image archive: it holds no image");

  options.signal.throwIfAborted();
  // Shorter histories first, so that a parent exists before its children.
  ready.sort((a, b) => (a.parent || b.parent ? a.steps - b.steps : 0));
  for (const { tags, parent, ...paths } of ready) {
    const config = await files.readAgain(paths.config);
    const document = await parseDocument(config);
    const manifest = paths.manifest === undefined ? undefined : await files.readAgain(paths.manifest);
    const displaced = tags.flatMap((tag) => ({ tag, id: imageStore.named(tag)?.id }));
    const below = imageStore.find(parent);
    const isBase = below?.document.rootfs.diff_ids.every(
      (diffId, height) => diffId === document.rootfs.diff_ids[height],
    );
    const image = await register(imageStore, {
      config,
      document,
      names: tags,
      parent: isBase ? parent : undefined,
      manifest,
    });
    for (const { tag, id } of displaced) {
      const renamed = `The image ${tag} already exists, renaming the old one with ID ${id} to empty string\n`;
      if (id && id !== image.id) report({ stream: renamed });
      report({ stream: `Loaded image: ${tag}\n` });
    }
    if (tags.length === 0) report({ stream: `Loaded image ID: ${image.id}\n` });
    emit("load", image.id, image.id, image);
    log.debug({ id: image.id, tags, durationMs: elapsed() }, "image loaded");
  }
}

async function loadLayers(
  { layers, unpacker, stores }: ImageDeps,
  workspace: LayerWorkspace,
  files: ArchiveFiles,
  paths: string[],
  diffIds: string[],
  options: LoadOptions,
): Promise<void> {
  const report = options.quiet ? () => {} : options.report;
  await buildStack(layers, workspace, diffIds, options.signal, async ({ height, chainId, diffId, parent, signal }) => {
    const stored = await files.blob(paths[height] ?? "");
    const progress = new ProgressBar(report, { status: "Loading layer", id: shortId(diffId) }, stored.size);
    progress.show(0);
    const blob = await unpackable(stores.content, stored, await workspace.lease(), signal);
    const layer = await layers.ensure(chainId, () => unpacker.unpack({ blob, diffId, parent, workspace, signal }));
    progress.show(stored.size);
    return layer;
  });
}
