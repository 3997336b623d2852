import { ContainerConfig } from "#core/api/container-config";
import { decode } from "#core/api/decode";
import { DOCKER_RELEASE } from "#core/api/version";
import { applyChanges } from "#core/builder/dockerfile";
import type { Chunks } from "#core/lib/compression";
import { invalid } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import { ProgressBar, type Report } from "#core/lib/progress";
import { HOST_PLATFORM, type Platform } from "#core/registry";
import type { ImageDeps } from "../deps.ts";
import { unpackable } from "../layers/blobs.ts";
import type { ImageDocument } from "../metadata/image.ts";
import { create } from "./create.ts";

export interface ImportOptions {
  /** As `parseTag` gives it. */
  tag?: string;
  comment?: string;
  /** Dockerfile instructions that set the image's defaults. */
  changes: string[];
  platform?: Platform;
  report: Report;
  signal: AbortSignal;
}

/** Makes an image of one layer from a tar of a root filesystem, given as a stream or a URL. */
export async function importImage(deps: ImageDeps, source: Chunks | string, options: ImportOptions): Promise<void> {
  const { layers, unpacker, stores, registries } = deps;
  const { tag, changes, platform = HOST_PLATFORM, report, signal } = options;
  if (platform.os !== "linux") throw invalid(`operating system is not supported: ${platform.os}`);
  const config = await runSliced(applyChanges(decode(ContainerConfig, {}), changes));

  await using workspace = layers.workspace();
  const lease = await workspace.lease();
  const download = async (url: URL) => {
    using body = await registries.download(url, signal);
    report({ status: `Downloading from ${shown(url)}` });
    const progress = new ProgressBar(report, { status: "Importing" }, body.size);
    return await stores.content.write(progress.count(body.chunks), lease);
  };
  const stored = await (typeof source === "string" ? download(urlOf(source)) : stores.content.write(source, lease));
  const blob = await unpackable(stores.content, stored, lease, signal);
  const layer = await unpacker.unpack({ blob, parent: undefined, workspace, signal });

  signal.throwIfAborted();
  const created = new Date().toISOString();
  const comment = options.comment || `Imported from ${typeof source === "string" ? shown(urlOf(source)) : "-"}`;
  const document: ImageDocument = {
    ...platform,
    comment,
    config,
    created,
    docker_version: DOCKER_RELEASE,
    history: [{ created, comment }],
    rootfs: { type: "layers", diff_ids: [layer.diffId] },
  };
  const image = await create(deps, Buffer.from(JSON.stringify(document)), {
    tags: tag ? [tag] : [],
    action: "import",
  });
  report({ status: image.id });
}

function urlOf(source: string): URL {
  // The parser would take the first name of a path for a host.
  const url = /^[/\\.]/.test(source) ? null : URL.parse(source.includes("://") ? source : `http://${source}`);
  if (!url || !/^https?:$/.test(url.protocol)) throw invalid("fromSrc must be - or an http:// or https:// URL");
  return url;
}

/** Passwords and signatures stay out of the image's history. */
const shown = (url: URL) => `${url.origin}${url.pathname}`;
