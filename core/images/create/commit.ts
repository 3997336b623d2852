import type { ContainerConfig } from "#core/api/container-config";
import { DOCKER_RELEASE } from "#core/api/version";
import { applyChanges } from "#core/builder/dockerfile";
import { Tree } from "#core/lib/archive";
import { systemError } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import type { Rootfs } from "#core/mounts/rootfs";
import type { ImageDeps } from "../deps.ts";
import { storeLayer } from "../layers/blobs.ts";
import type { Image, ImageDocument } from "../metadata/image.ts";
import { create } from "./create.ts";

/** What a commit needs of a container. */
export interface CommitSource {
  id: string;
  imageId: string;
  config: ContainerConfig;
  mountRootfs(): Promise<Rootfs>;
  whilePaused<Result>(work: () => Promise<Result>): Promise<Result>;
  emit(action: string, attributes: Record<string, string>): void;
}

export interface CommitOptions {
  /** As `parseTag` gives it. */
  tag?: string;
  author?: string;
  comment?: string;
  /** Settings that replace the container's. */
  config?: ContainerConfig;
  /** Dockerfile instructions to apply to them. */
  changes: string[];
  pause: boolean;
  signal: AbortSignal;
}

/** Makes an image of a container's image and changes. The container is paused only while its changes are read. */
export async function commit(deps: ImageDeps, container: CommitSource, options: CommitOptions): Promise<Image> {
  const { imageStore, layers, unpacker, stores } = deps;
  const { tag, author, comment, changes, pause, signal } = options;
  const config = filledFrom(
    container.config,
    await runSliced(applyChanges(options.config ?? container.config, changes)),
  );
  const base = imageStore.findEvenRemoved(container.imageId);
  if (!base) throw systemError(`the container's image ${container.imageId} is missing`);

  await using workspace = layers.workspace();
  workspace.keep(base.top);
  const lease = await workspace.lease();
  const readChanges = async () => {
    await using rootfs = await container.mountRootfs();
    await using upper = await Tree.open(rootfs.upper);
    const read = () => storeLayer(stores.content, upper.pack("/", { layer: true }), lease, signal);
    return await (pause ? container.whilePaused(read) : read());
  };
  const { blob, diffId } = await readChanges();
  const empty = blob.size <= EMPTY_TAR_BYTES;
  if (!empty) await unpacker.unpack({ blob, diffId, parent: layers.find(base.top), workspace, signal });

  signal.throwIfAborted();
  const created = new Date().toISOString();
  const { os, architecture, variant } = base.platform;
  const { rootfs, history = [] } = base.document;
  const createdBy = container.config.Cmd?.join(" ");
  const document: ImageDocument = {
    architecture,
    variant,
    os,
    author,
    config,
    container: container.id,
    container_config: container.config,
    created,
    docker_version: DOCKER_RELEASE,
    history: [...history, { created, created_by: createdBy, author, comment, empty_layer: empty || undefined }],
    rootfs: { type: "layers", diff_ids: empty ? rootfs.diff_ids : [...rootfs.diff_ids, diffId] },
  };
  const image = await create(deps, Buffer.from(JSON.stringify(document)), { parent: base.id, tags: tag ? [tag] : [] });
  container.emit("commit", { comment: comment ?? "", imageID: image.id, imageRef: tag ?? "" });
  return image;
}

/** An archive of nothing is its end mark alone. */
const EMPTY_TAR_BYTES = 1024;

/** Completes the settings that a request gave with the container's own. */
function filledFrom(own: ContainerConfig, given: ContainerConfig): ContainerConfig {
  const nameOf = (variable: string) => variable.split("=", 1)[0];
  const set = new Set(given.Env?.map(nameOf));
  const union = <Value>(a?: Record<string, Value> | null, b?: Record<string, Value> | null) => {
    const both = { ...a, ...b };
    return Object.keys(both).length > 0 ? both : null;
  };
  const ownCommand = !given.Entrypoint?.length;
  return {
    ...given,
    User: given.User || own.User,
    WorkingDir: given.WorkingDir || own.WorkingDir,
    StopSignal: given.StopSignal || own.StopSignal,
    Env: [...(given.Env ?? []), ...(own.Env ?? []).filter((variable) => !set.has(nameOf(variable)))],
    Labels: { ...own.Labels, ...given.Labels },
    Volumes: union(own.Volumes, given.Volumes),
    ExposedPorts: union(own.ExposedPorts, given.ExposedPorts) ?? undefined,
    Cmd: ownCommand && !given.Cmd?.length ? own.Cmd : given.Cmd,
    Entrypoint: given.Entrypoint ?? own.Entrypoint,
    Healthcheck: given.Healthcheck ? { ...own.Healthcheck, ...given.Healthcheck } : own.Healthcheck,
  };
}
