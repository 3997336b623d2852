import type { Stores } from "#core/containerd/stores";
import { type LayerContent, storeLayer } from "#core/images";
import { Tree } from "#core/lib/archive";
import { KeyedMutex, mapLimited } from "#core/lib/concurrency";
import { systemError } from "#core/lib/errors";
import { randomId } from "#core/lib/ids";
import type { RootFilesystems, Rootfs } from "#core/mounts/rootfs";
import type { BuildJob } from "../job.ts";
import type { CacheRecord, CacheRecords } from "./records.ts";

export const snapshotOf = ({ id }: Pick<CacheRecord, "id">): string => `build-${id}`;

export interface NewResult {
  key: string;
  description: string;
  parent?: string;
  /** The snapshot to build on. */
  below: string;
  /** A process needs mount points that a copy must not see. */
  forProcess: boolean;
  /** The process gets the files that the engine supplies to a container, in place of the image's. */
  asContainer?: boolean;
  /** The SELinux label that the process needs its files to have. */
  mountLabel?: string;
  /** Gives the layer that it has written, if that is known. */
  fill(rootfs: Rootfs): Promise<LayerContent | undefined>;
}

/** The snapshots that steps leave. They become tar files only when an image needs them. */
export class StepResults {
  readonly #records: CacheRecords;
  readonly #stores: Stores;
  readonly #rootfs: RootFilesystems;
  /** Leases that could not be deleted, which are tried again with the next. */
  readonly #unfreed: string[] = [];
  readonly #mutex = new KeyedMutex();
  /** Spares a mount when a result is packed by the daemon that made it. */
  readonly #folders = new WeakMap<CacheRecord, string>();
  readonly #leasesAhead = new WeakMap<BuildJob, Promise<string | undefined>>();

  constructor(records: CacheRecords, stores: Stores, rootfs: RootFilesystems) {
    this.#records = records;
    this.#stores = stores;
    this.#rootfs = rootfs;
  }

  /** Builds that need the same step wait for each other, so that it runs once. */
  async obtain(job: BuildJob, step: NewResult, reuse: boolean): Promise<{ record: CacheRecord; cached: boolean }> {
    using _lock = reuse ? await this.#mutex.lock(step.key, job.signal) : undefined;
    const found = reuse && this.#records.use(job, step.key);
    return found ? { record: found, cached: true } : { record: await this.#make(job, step), cached: false };
  }

  /** Mounts a snapshot until the job ends. What is written there is thrown away. */
  async mount(job: BuildJob, snapshot: string): Promise<Rootfs> {
    const lease = await job.workspace.lease();
    return job.hold(
      await this.#rootfs.acquire({
        key: `build-view-${randomId()}`,
        parent: snapshot,
        lease,
        bare: true,
        volatile: true,
      }),
    );
  }

  async contentOf(job: BuildJob, record: CacheRecord): Promise<LayerContent> {
    using _lock = await this.#mutex.lock(record.id, job.signal);
    if (record.content) return record.content;
    const folder = this.#folders.get(record) ?? (await this.mount(job, snapshotOf(record))).lowers[0];
    if (!folder) throw systemError(`the snapshot of "${record.description}" has no folder`);
    await using upper = await Tree.openUnchanging(folder);
    const content = await storeLayer(
      this.#stores.content,
      upper.pack("/", { layer: true }),
      await job.workspace.lease(),
      job.signal,
    );
    await this.#stores.leases.addBlob(record.id, content.blob.digest);
    record.content = content;
    await this.#records.save(record);
    return content;
  }

  /** Resolves once the files are off the disk. */
  async free(ids: readonly string[]): Promise<void> {
    const all = [...ids, ...this.#unfreed.splice(0)];
    const [last, ...others] = all;
    try {
      await mapLimited(others, 8, (id) => this.#stores.leases.remove(id));
      if (last) await this.#stores.leases.remove(last, { wait: true });
    } catch (error) {
      for (const id of all) this.#unfreed.push(id);
      throw error;
    }
  }

  /** While no build runs: frees what a killed build or prune left without a record. */
  async sweep(): Promise<void> {
    await this.free((await this.#stores.leases.list()).filter((id) => !this.#records.has(id)));
  }

  /** Has a lease made while a process runs, so that the job's next step need not wait for one. */
  #leaseAhead(job: BuildJob): void {
    if (this.#leasesAhead.has(job)) return;
    // Without it the step makes its own, and learns what is wrong.
    const lease = job.track(this.#stores.leases.create()).catch(() => undefined);
    this.#leasesAhead.set(job, lease);
    job.hold({
      [Symbol.asyncDispose]: async () => {
        const unused = this.#leasesAhead.get(job) === lease && (await lease);
        if (unused) await this.#stores.leases.remove(unused).catch(() => this.#unfreed.push(unused));
      },
    });
  }

  async #takeLease(job: BuildJob): Promise<string> {
    const ahead = this.#leasesAhead.get(job);
    this.#leasesAhead.delete(job);
    return (await ahead) ?? this.#stores.leases.create();
  }

  async #make(
    job: BuildJob,
    { below, forProcess, asContainer, mountLabel, fill, ...fields }: NewResult,
  ): Promise<CacheRecord> {
    const { leases, snapshots } = this.#stores;
    job.signal.throwIfAborted();
    const id = await this.#takeLease(job);
    const snapshot = snapshotOf({ id });
    const key = `${snapshot}-new`;
    try {
      let folder: string;
      let content: LayerContent | undefined;
      {
        await using rootfs = await this.#rootfs.acquire({
          key,
          parent: below,
          lease: id,
          bare: !forProcess,
          keepImageFiles: !asContainer,
          remapped: forProcess,
          label: mountLabel,
          volatile: true,
        });
        if (forProcess) this.#leaseAhead(job);
        content = await fill(rootfs);
        folder = rootfs.upper;
      }
      await snapshots.commit(snapshot, key, { lease: id });
      if (content) await leases.addBlob(id, content.blob.digest);
      const record = this.#records.add(job, {
        ...fields,
        id,
        content,
        type: "regular",
        size: await snapshots.size(snapshot),
      });
      this.#folders.set(record, folder);
      return record;
    } catch (error) {
      job.inBackground("free a failed step", this.free([id]));
      throw error;
    }
  }
}
