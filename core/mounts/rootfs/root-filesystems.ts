import { mkdirSync } from "node:fs";
import { join } from "node:path";
import type { Snapshots } from "#core/containerd";
import { Tree } from "#core/lib/archive";
import { KeyedMutex, mapLimited } from "#core/lib/concurrency";
import { ignoreCodes, ignoreKind, isKind, withContext } from "#core/lib/errors";
import { mkdir, readdir, rmdir, stat } from "#core/lib/fs";
import { listMounts, unmount } from "#core/linux/mount";
import { readSelinuxPolicy } from "#core/linux/selinux";
import type { Remap } from "#core/linux/userns";
import { InitLayers } from "./init-layers.ts";
import { type Layers, layersOf, mountOverlay, type OwnLayer, writeBaseLayer } from "./overlay.ts";
import { mountShiftedOverlay } from "./shifted-overlay.ts";

export interface RootfsKey {
  /** The writable snapshot's name: a container's ID, or another name that is safe as a file name. */
  key: string;
  /** The committed snapshot below it; empty for none. */
  parent: string;
  /** Ties a new snapshot to a lease. Without one it stays until `remove`. */
  lease?: string;
  /** Shows the snapshot alone, without the mount points that a process needs. The first user of a key decides. */
  bare?: boolean;
  /** For build steps: only adds the mount points that the image lacks, if a process can run without hiding its files. */
  keepImageFiles?: boolean;
  /** Shifts the owners, if the daemon remaps users. The first user of a key decides. */
  remapped?: boolean;
  /** The SELinux label of all its files, on a host that has labels. Without one, a `bare` mount gets the shared label. */
  label?: string;
  /** Nothing is flushed for it, which suits a snapshot that is mounted only once and that a power cut may take. */
  volatile?: boolean;
}

/** A mounted root filesystem. It stays mounted until its last user has disposed of it. */
export interface Rootfs extends Layers, AsyncDisposable {
  path: string;
  /** Set when the owners at `path` are shifted. Those in the layers never are. */
  remap?: Remap;
}

type Mounted = Pick<Rootfs, "upper" | "lowers" | "remap">;

/** Mounts writable snapshots, each once however many use it, since overlayfs forbids two mounts of one upper layer. */
export class RootFilesystems {
  /** The daemon's `userns-remap`. */
  readonly remap: Remap | undefined;
  readonly #snapshots: Snapshots;
  readonly #folder: string;
  readonly #baseLayer: string;
  readonly #emptyLayer: string;
  readonly #initLayers: InitLayers;
  readonly #selinux = readSelinuxPolicy();
  readonly #locks = new KeyedMutex();
  readonly #mounted = new Map<string, { layers: Mounted; users: number }>();
  /** Mounts that an earlier daemon left, until someone claims them. */
  readonly #inherited = new Set<string>();
  /** Mount points whose removal has failed. */
  readonly #leftBehind = new Set<string>();

  private constructor(snapshots: Snapshots, dataRoot: string, remap: Remap | undefined) {
    this.remap = remap;
    this.#snapshots = snapshots;
    this.#folder = join(dataRoot, "rootfs");
    // Not `base-layer`, which has more files, and may lie below a container that an earlier release started.
    this.#baseLayer = join(dataRoot, "step-layer");
    this.#emptyLayer = join(dataRoot, "empty-layer");
    this.#initLayers = new InitLayers(join(dataRoot, "init-layers"));
  }

  static async open(snapshots: Snapshots, dataRoot: string, remap?: Remap): Promise<RootFilesystems> {
    const opened = new RootFilesystems(snapshots, dataRoot, remap);
    mkdirSync(opened.#folder, { recursive: true, mode: 0o710 });
    mkdirSync(opened.#emptyLayer, { recursive: true });
    writeBaseLayer(opened.#baseLayer);
    const prefix = `${opened.#folder}/`;
    for (const { target } of await listMounts()) {
      const key = target.slice(prefix.length);
      if (target.startsWith(prefix) && !key.includes("/")) opened.#inherited.add(key);
    }
    return opened;
  }

  /** Prepares the snapshot if this is its first use, and mounts it. */
  acquire(rootfs: RootfsKey): Promise<Rootfs> {
    const { key } = rootfs;
    return this.#locks.run(key, async () => {
      const entry = this.#mounted.get(key) ?? { layers: await this.#mount(rootfs), users: 0 };
      this.#mounted.set(key, entry);
      entry.users++;
      let released: Promise<void> | undefined;
      const release = async () => {
        if (--entry.users === 0 && this.#mounted.get(key) === entry) await this.#unmount(key);
      };
      return {
        ...entry.layers,
        path: this.#path(key),
        [Symbol.asyncDispose]: () => (released ??= this.#locks.run(key, release)),
      };
    });
  }

  /** Unmounts and deletes a snapshot, even if it is in use. */
  remove(key: string): Promise<void> {
    return this.#locks.run(key, async () => {
      if (this.#mounted.has(key) || this.#inherited.has(key) || this.#leftBehind.has(key)) await this.#unmount(key);
      await this.#snapshots.remove(key);
    });
  }

  /** Where it is, for as long as it is mounted. Reads memory. */
  foldersOf(key: string): (Layers & { path: string }) | undefined {
    const layers = this.#mounted.get(key)?.layers;
    return layers && { ...layers, path: this.#path(key) };
  }

  /** The bytes in the files that were written to a snapshot; zero if it was never used. */
  async size(key: string): Promise<number> {
    const measure = async () => {
      await using upper = await Tree.open(layersOf(await this.#snapshots.mounts(key)).upper);
      // A tree that is too deep to walk still has containerd's figure, which counts blocks.
      return (await upper.size("/").catch(ignoreKind("invalid"))) ?? (await this.#snapshots.size(key));
    };
    return (await measure().catch(ignoreKind("notFound")).catch(ignoreCodes("ENOENT"))) ?? 0;
  }

  /** Unmounts what an earlier daemon left and nobody has acquired since. */
  async sweep(): Promise<void> {
    await mapLimited(await readdir(this.#folder), 4, (key) =>
      this.#locks.run(key, async () => {
        if (!this.#mounted.has(key)) await this.#unmount(key);
      }),
    );
  }

  #path(key: string): string {
    return join(this.#folder, key);
  }

  async #mount(rootfs: RootfsKey): Promise<Mounted> {
    const { key, parent, lease, remapped } = rootfs;
    const layers = layersOf(
      await this.#snapshots.prepare(key, parent, { lease }).catch((error: unknown) => {
        if (isKind(error, "conflict")) return this.#snapshots.mounts(key);
        throw error;
      }),
    );
    const path = this.#path(key);
    if (this.#inherited.delete(key)) {
      // An earlier daemon may have mounted it before there was a remap.
      const shifted = this.remap && (await stat(path)).uid !== (await stat(layers.upper)).uid;
      return { ...layers, remap: shifted ? this.remap : undefined };
    }
    const remap = remapped ? this.remap : undefined;
    const own = await this.#ownLayerFor(rootfs, layers);
    const label = this.#selinux && (rootfs.label ?? (rootfs.bare ? this.#selinux.file : undefined));
    const options = { label, volatile: rootfs.volatile };
    await mkdir(path, { recursive: true });
    try {
      await (remap ? mountShiftedOverlay(layers, own, path, remap, options) : mountOverlay(layers, own, path, options));
    } catch (error) {
      await this.#unmount(key);
      throw withContext("cannot mount the root filesystem", error);
    }
    return { ...layers, remap };
  }

  async #ownLayerFor({ bare, keepImageFiles }: RootfsKey, { lowers }: Layers): Promise<OwnLayer> {
    if (bare) return { path: this.#emptyLayer, onTop: false };
    const { path, required } = await this.#initLayers.above(lowers);
    return keepImageFiles && !required ? { path: this.#baseLayer, onTop: false } : { path, onTop: true };
  }

  async #unmount(key: string): Promise<void> {
    this.#mounted.delete(key);
    this.#inherited.delete(key);
    this.#leftBehind.add(key);
    await unmount(this.#path(key));
    await rmdir(this.#path(key)).catch(ignoreCodes("ENOENT"));
    this.#leftBehind.delete(key);
  }
}
