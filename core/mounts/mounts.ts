import type { Logger } from "pino";
import type { MountPoint } from "#core/api/mounts";
import type { ImageSource } from "#core/images";
import { Tree } from "#core/lib/archive";
import { lazy } from "#core/lib/concurrency";
import { messageOf, withContext } from "#core/lib/errors";
import { exists } from "#core/lib/fs";
import type { Rootfs } from "#core/mounts/rootfs";
import { LOCAL, type MountedVolume, type Volumes } from "#core/volumes";
import { bindMount, checkBindSource, prepareBindSource, propagationOf, rootfsPropagationFor } from "./binds.ts";
import type {
  ActiveMounts,
  ContainerMounting,
  MountOwner,
  MountPlanRequest,
  OciMount,
  PlannedMount,
} from "./contract.ts";
import { resolveMounts } from "./layout.ts";
import { VolumePopulator } from "./populate.ts";
import type { RequestedMount } from "./requests.ts";
import type { MountStaging, StagedMount } from "./staging.ts";
import { tmpfsMount, withTmpfsMode } from "./tmpfs.ts";
import { assembleView } from "./view.ts";

interface MountsDeps {
  dataRoot: string;
  volumes: Volumes;
  images: ImageSource;
  staging: MountStaging;
  log: Logger;
}

interface ViewRequest {
  root: Rootfs;
  /** More files to show, by their path in the container. They give way to a mount of the very file. */
  files: Record<string, string | undefined>;
  readOnly: boolean;
}

const volumeNameOf = ({ point }: PlannedMount) => (point.Type === "volume" ? point.Name : undefined);
const volumeNamesOf = (mounts: readonly PlannedMount[]) => mounts.flatMap((mount) => volumeNameOf(mount) ?? []);

/** Gives containers their binds, volumes, tmpfs and image mounts. */
export class Mounts implements ContainerMounting {
  readonly #deps: MountsDeps;
  readonly #populator: VolumePopulator;
  /** By container: its holds on mounted images, and how often its mounts are active. */
  readonly #imageUsers = new Map<string, { holds: DisposableStack; active: number }>();

  constructor(deps: MountsDeps) {
    this.#deps = deps;
    this.#populator = new VolumePopulator(deps.volumes);
  }

  async plan(request: MountPlanRequest): Promise<PlannedMount[]> {
    const wanted = resolveMounts(request, this.#deps.dataRoot);
    for (const mount of wanted) if (mount.bind) await checkBindSource(mount);

    const mounts: PlannedMount[] = [];
    const created: string[] = [];
    try {
      for (const mount of wanted) mounts.push(await this.#claim(request.id, mount, created));
      await using held = new AsyncDisposableStack();
      const rootfs = lazy(async () => held.use(await request.mountRootfs()));
      for (const [index, mount] of mounts.entries()) {
        if (wanted[index]?.populate) await this.#populator.populate(request.id, mount, rootfs);
      }
      return await Promise.all(mounts.map((mount) => withTmpfsMode(mount, rootfs)));
    } catch (error) {
      await this.#releaseHolds(request.id, mounts, created).catch((failure: unknown) => {
        this.#deps.log.warn(messageOf(failure));
      });
      throw error;
    }
  }

  describe(mounts: readonly PlannedMount[]): MountPoint[] {
    return mounts
      .filter(({ unlisted }) => !unlisted)
      .map((mount) => {
        const name = volumeNameOf(mount);
        return name ? { ...mount.point, Source: this.#deps.volumes.pathOf(name) } : mount.point;
      });
  }

  async activate(owner: MountOwner): Promise<ActiveMounts> {
    await using undo = new AsyncDisposableStack();
    this.#countActive(owner.id, undo);
    const mounts: OciMount[] = [];
    for (const mount of owner.mounts) {
      if (mount.tmpfsOptions) mounts.push(tmpfsMount(mount));
      else mounts.push(await this.#bind(owner.id, mount, undo));
    }
    const held = undo.move();
    return {
      mounts,
      rootfsPropagation: rootfsPropagationFor(mounts),
      [Symbol.asyncDispose]: () => held.disposeAsync(),
    };
  }

  /** A container's files with its binds and volumes in place, for as long as `held` lasts. A tmpfs is not part of it. */
  async view(owner: MountOwner, { root, files, readOnly }: ViewRequest, held: AsyncDisposableStack): Promise<Tree> {
    const binds: OciMount[] = [];
    for (const mount of owner.mounts) {
      if (mount.tmpfsOptions) continue;
      binds.push(await this.#bind(owner.id, mount, held, "rprivate"));
    }
    for (const [destination, source] of Object.entries(files)) {
      // They may be those of another container, which has been removed.
      if (!source || !(await exists(source)) || owner.mounts.some(({ point }) => point.Destination === destination))
        continue;
      binds.push({ destination, type: "bind", source, options: ["bind", readOnly ? "ro" : "rw"], daemonOwned: true });
    }
    if (binds.length === 0 && !readOnly) return held.use(await Tree.open(root.path, root.remap?.ids));
    await using mountpoint = await this.#deps.staging.mountpoint(owner.id);
    return held.use(await assembleView(mountpoint.path, root, binds, readOnly));
  }

  /** The root filesystem that a container had when it was new. */
  pristineRootfs(id: string, imageSnapshot: string): Promise<StagedMount> {
    return this.#deps.staging.image(id, imageSnapshot, { bare: false });
  }

  async release({ id, mounts }: MountOwner, { removeAnonymous }: { removeAnonymous: boolean }): Promise<void> {
    const toRemove = volumeNamesOf(mounts.filter(({ anonymous }) => anonymous && removeAnonymous));
    for (const name of volumeNamesOf(mounts)) if (!toRemove.includes(name)) await this.#deps.volumes.confirm(name);
    await this.#releaseHolds(id, mounts, toRemove);
  }

  async recover(owners: readonly { owner: MountOwner; running: boolean }[]): Promise<Map<string, AsyncDisposable>> {
    const { volumes, staging, log } = this.#deps;
    const adopted = new Map<string, AsyncDisposableStack>();
    for (const { owner, running } of owners) {
      const held = new AsyncDisposableStack();
      for (const mount of owner.mounts) {
        if (mount.image) this.#holdImage(owner.id, mount.image.id);
        const name = volumeNameOf(mount);
        const volume = name && volumes.adopt(name, owner.id, running);
        if (volume) this.#unmountLater(owner.id, mount, volume, held);
      }
      if (!running) continue;
      this.#countActive(owner.id, held);
      adopted.set(owner.id, held);
    }
    for (const { owner, staged } of await staging.existing()) {
      try {
        if (!adopted.get(owner)?.use(staged)) await staged[Symbol.asyncDispose]();
      } catch (error) {
        log.warn(`cannot clear ${staged.path}: ${messageOf(error)}`);
      }
    }
    await volumes.reconcile();
    return adopted;
  }

  /** Finds or makes what a mount names, and marks it as used by the container. */
  async #claim(
    id: string,
    { volume, populate, declared, ...mount }: RequestedMount,
    created: string[],
  ): Promise<PlannedMount> {
    const { volumes, images } = this.#deps;
    const { point } = mount;
    if (point.Type === "image") {
      const image = mount.image ?? images.resolve(point.Name ?? "");
      this.#holdImage(id, image.id);
      return { ...mount, image: { id: image.id, snapshot: image.snapshot } };
    }
    if (!volume) {
      const inherited = volumeNameOf(mount);
      if (inherited) await volumes.hold(inherited, id);
      return mount;
    }
    const found = await volumes.create(volume, id);
    const { Name, Driver } = found.volume;
    if (found.created) created.push(Name);
    const Mode = point.Mode || (Driver === LOCAL && !declared ? "z" : "");
    return { ...mount, point: { ...point, Name, Driver, Mode } };
  }

  async #bind(id: string, mount: PlannedMount, held: AsyncDisposableStack, propagation?: string): Promise<OciMount> {
    const source = await this.#sourceOf(id, mount, held);
    const bind = await bindMount(mount, source, propagation ?? (await propagationOf(mount)));
    // A volume with options, or of a plugin, shows files that are somebody else's.
    const daemonOwned = this.#deps.volumes.folderOf(volumeNameOf(mount) ?? "") !== undefined;
    const mode = mount.point.Mode.split(",");
    const relabel = mode.includes("Z") ? "private" : mode.includes("z") || daemonOwned ? "shared" : undefined;
    return { ...bind, daemonOwned, relabel };
  }

  /** Readies what a mount shows, for as long as `held` lasts, and gives its path on the host. */
  async #sourceOf(id: string, mount: PlannedMount, held: AsyncDisposableStack): Promise<string> {
    const { volumes, staging } = this.#deps;
    const { point, subpath, image } = mount;
    let source = point.Source;
    const name = volumeNameOf(mount);
    if (name) {
      await volumes.confirm(name);
      const volume = await volumes.mount(name, id).catch((error: unknown) => {
        throw withContext(`error while mounting volume '${volumes.pathOf(name) || name}'`, error);
      });
      source = volume.path;
      this.#unmountLater(id, mount, volume, held);
      volumes.emit(name, "mount", {
        driver: point.Driver ?? "",
        container: id,
        destination: point.Destination,
        "read/write": `${point.RW}`,
        propagation: point.Propagation,
      });
    } else if (image) source = held.use(await staging.image(id, image.snapshot, { bare: true })).path;
    else await prepareBindSource(mount);
    return subpath ? held.use(await staging.subpath(id, source, subpath)).path : source;
  }

  #unmountLater(id: string, { point }: PlannedMount, volume: MountedVolume, held: AsyncDisposableStack): void {
    held.defer(() =>
      this.#deps.volumes.emit(point.Name ?? "", "unmount", { driver: point.Driver ?? "", container: id }),
    );
    held.use(volume);
  }

  #holdImage(containerId: string, imageId: string): void {
    const user = this.#imageUsers.get(containerId) ?? { holds: new DisposableStack(), active: 0 };
    this.#imageUsers.set(containerId, user);
    user.holds.use(this.#deps.images.hold(imageId, { containerId, isRunning: () => user.active > 0 }));
  }

  #countActive(id: string, held: AsyncDisposableStack): void {
    const user = this.#imageUsers.get(id);
    if (!user) return;
    user.active++;
    held.defer(() => void user.active--);
  }

  /** Ends a container's holds, then removes the `toRemove` volumes that nobody else uses. */
  async #releaseHolds(id: string, mounts: readonly PlannedMount[], toRemove: string[]): Promise<void> {
    this.#imageUsers.get(id)?.holds.dispose();
    this.#imageUsers.delete(id);
    for (const name of volumeNamesOf(mounts)) this.#deps.volumes.release(name, id);
    // Each is tried, whatever became of the one before.
    await using removals = new AsyncDisposableStack();
    for (const name of toRemove.toReversed()) removals.defer(() => this.#deps.volumes.discard(name));
  }
}
