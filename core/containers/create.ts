import { hostname } from "node:os";
import type { ContainerConfig } from "#core/api/container-config";
import type { Endpoints } from "#core/api/endpoints";
import type { HostConfig } from "#core/api/host-config";
import type { MountRequest } from "#core/api/mounts";
import { joinedContainer } from "#core/api/namespace-modes";
import type { RunnableImage } from "#core/images";
import { invalid, isKind, messageOf } from "#core/lib/errors";
import { randomId, shortId } from "#core/lib/ids";
import { stopwatch } from "#core/lib/timing";
import { missingEmulatorAdvice } from "#core/linux/binfmt";
import type { ContainerCatalog } from "./catalog.ts";
import { checkConfig, configWarnings, mergeWithImage } from "./config.ts";
import type { DeferredCleanup } from "./deferred-cleanup.ts";
import { type ContainerDeps, emitEvent, networkContainerOf, rootfsKeyOf } from "./deps.ts";
import type { ImageHolds } from "./image-holds.ts";
import { validateName } from "./names.ts";
import type { Container } from "./record.ts";
import { validateRestartPolicy } from "./restart-policy.ts";
import { NEW_STATE } from "./transitions.ts";
import { withWorkingDirectory } from "./working-directory.ts";

const HOST_ARCHITECTURE = process.arch === "x64" ? "amd64" : process.arch;

export interface CreateRequest {
  name?: string;
  platform?: string;
  config: ContainerConfig;
  hostConfig: HostConfig;
  endpoints: Endpoints;
  /** Before API 1.44 a read-only bind left the mounts below it writable. */
  legacyReadOnly?: boolean;
  /** The daemon's own, such as a task's secrets. Inspect does not show them, and `VolumesFrom` does not pass them on. */
  unlistedMounts?: readonly MountRequest[];
}

interface Deps
  extends Pick<
    ContainerDeps,
    "images" | "isolation" | "logs" | "mounts" | "networks" | "rootfs" | "events" | "log" | "dataFolder"
  > {
  catalog: ContainerCatalog;
  holds: ImageHolds;
  cleanup: DeferredCleanup;
}

/** Validates and stores a new container. A failure leaves nothing behind. */
export async function createContainer(deps: Deps, request: CreateRequest): Promise<{ id: string; warnings: string[] }> {
  const { catalog, holds, cleanup, images, isolation, mounts, networks, rootfs } = deps;
  const elapsed = stopwatch();
  if (!request.config.Image) throw invalid("config cannot be empty in order to create a container");
  checkNetworkMode(request);
  const wantedName = request.name ? validateName(request.name) : undefined;
  const image = images.resolve(request.config.Image, request.platform || undefined);
  const id = randomId();

  await using undo = new AsyncDisposableStack();
  holds.take(id, image.id);
  undo.defer(() => holds.release(id));

  const { hostConfig, warnings } = await isolation.validate(resolveHostConfig(deps, request.hostConfig));
  const merged = mergeWithImage(request.config, image.config);
  checkConfig(merged);
  const config = { ...merged, Hostname: merged.Hostname || defaultHostname(catalog, id, hostConfig) };

  const name = catalog.reserveName(id, wantedName);
  undo.defer(() => catalog.releaseName(name));

  const registered = await networks.register(
    networkContainerOf(deps.dataFolder, { id, name, config, hostConfig }),
    request.endpoints,
  );
  undo.defer(() => networks.unregister(id));

  const selinuxLabels = isolation.selinux.assign(id, hostConfig);
  undo.defer(() => isolation.selinux.release(id));

  const identity = { id, imageId: image.id, imageSnapshot: image.snapshot, ...(selinuxLabels && { selinuxLabels }) };
  let hasSnapshot = false;
  undo.defer(() => void (hasSnapshot && cleanup.clear(id)));
  const planned = await mounts.plan({
    id,
    config,
    hostConfig,
    legacyReadOnly: request.legacyReadOnly,
    unlistedMounts: request.unlistedMounts,
    mountsOf: (reference) => catalog.get(reference).mounts,
    async mountRootfs() {
      // Should the daemon die before the container is stored, the next start-up deletes this snapshot.
      hasSnapshot = true;
      await cleanup.mark(id);
      return withWorkingDirectory(await rootfs.acquire(rootfsKeyOf(identity)), config);
    },
  });
  undo.defer(() => mounts.release({ id, mounts: planned }, { removeAnonymous: true }));

  const created = new Date().toISOString();
  const container: Container = { ...identity, name, created, config, hostConfig, mounts: planned, state: NEW_STATE };
  await Promise.all([catalog.add(container), hasSnapshot && cleanup.unmark(id)]);
  undo.move();

  emitEvent(deps.events, container, "create");
  deps.log.debug({ id, name, image: image.id, durationMs: elapsed() }, "container created");
  const forPlatform = await platformWarnings(image, request.platform);
  return { id, warnings: [...warnings, ...configWarnings(config), ...registered.warnings, ...forPlatform] };
}

/** These hold for what was asked for, and not for what the image adds. */
function checkNetworkMode({ config, hostConfig: { NetworkMode } }: CreateRequest): void {
  if (/^container:?$/.test(NetworkMode)) {
    throw invalid("invalid network mode: invalid container format container:<name|id>");
  }
  if (!joinedContainer(NetworkMode)) return;
  if (config.Hostname) throw invalid("conflicting options: hostname and the network mode");
  if (Object.keys(config.ExposedPorts ?? {}).length > 0) {
    throw invalid("conflicting options: port exposing and the container type network mode");
  }
}

function resolveHostConfig({ catalog, logs }: Deps, given: HostConfig): HostConfig {
  const RestartPolicy = validateRestartPolicy(given.RestartPolicy);
  if (given.AutoRemove && RestartPolicy.Name !== "no") {
    throw invalid("can't create 'AutoRemove' container with restart policy");
  }
  // Stored by ID, so that the mode survives a rename.
  const pinned = (mode: string) => {
    const reference = joinedContainer(mode);
    try {
      return reference ? `container:${catalog.get(reference).id}` : mode;
    } catch (error) {
      // A 404 here would make the CLI pull the image.
      throw isKind(error, "notFound") ? invalid(messageOf(error)) : error;
    }
  };
  // Only the owner of a network may be missing until the start.
  const networkOwner = catalog.search(joinedContainer(given.NetworkMode) ?? "");
  const NetworkMode = networkOwner ? `container:${networkOwner.id}` : given.NetworkMode;
  return {
    ...given,
    RestartPolicy,
    LogConfig: logs.resolveConfig(given.LogConfig),
    NetworkMode: ["", "default"].includes(NetworkMode) ? "bridge" : NetworkMode,
    IpcMode: pinned(given.IpcMode),
    PidMode: pinned(given.PidMode),
  };
}

function defaultHostname(catalog: ContainerCatalog, id: string, { NetworkMode, UTSMode }: HostConfig): string {
  if (NetworkMode === "host" || UTSMode === "host") return hostname();
  return catalog.find(joinedContainer(NetworkMode) ?? "")?.config.Hostname ?? shortId(id);
}

async function platformWarnings({ platform }: RunnableImage, requested: string | undefined): Promise<string[]> {
  if (!platform.architecture || platform.architecture === HOST_ARCHITECTURE) return [];
  const mismatch = `The requested image's platform (${platform.os}/${platform.architecture}) does not match the detected host platform (linux/${HOST_ARCHITECTURE}) and no specific platform was requested`;
  const advice = await missingEmulatorAdvice(platform.architecture);
  return [...(requested ? [] : [mismatch]), ...(advice ? [advice] : [])];
}
