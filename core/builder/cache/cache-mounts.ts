import type { RunMount } from "#core/builder/dockerfile";
import { Tree } from "#core/lib/archive";
import { KeyedMutex } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { chmod, chown } from "#core/lib/fs";
import type { MountStaging } from "#core/mounts";
import type { BuildJob } from "../job.ts";
import { digestOf } from "./keys.ts";
import { RecordFolders } from "./record-folders.ts";
import type { CacheRecord, CacheRecords } from "./records.ts";

export interface CacheMountRequest extends Pick<RunMount, "id" | "sharing" | "mode" | "uid" | "gid"> {
  /** The folder of the cache to mount. It is made if it is missing, and the owner and mode are then its own. */
  subfolder?: string;
  /** A folder that was made before this time is not used, as for `--no-cache`. */
  notBefore?: string;
  /** Fills a new folder. */
  seed?: { identity: string; fill(tree: Tree): Promise<void> };
}

/** The folders behind `RUN --mount=type=cache`. */
export class CacheMounts {
  readonly folders: RecordFolders;
  readonly #records: CacheRecords;
  readonly #staging: MountStaging;
  readonly #mutex = new KeyedMutex();

  constructor(records: CacheRecords, root: string, staging: MountStaging) {
    this.#staging = staging;
    this.#records = records;
    this.folders = new RecordFolders(records, root);
  }

  /** Disposing of the result ends this step's use of the folder. */
  async acquire(job: BuildJob, request: CacheMountRequest): Promise<AsyncDisposable & { path: string }> {
    const { subfolder } = request;
    await using use = new AsyncDisposableStack();
    const whole = subfolder ? { ...request, uid: 0, gid: 0, mode: undefined } : request;
    const root = use.use(await this.#acquireWhole(job, whole)).path;
    if (!subfolder) return Object.assign(use.move(), { path: root });

    await using tree = await Tree.open(root);
    const { uid, gid, mode } = request;
    if (!(await tree.stat(subfolder, { follow: true })))
      await tree.makeFolder(subfolder, { owner: { uid, gid }, mode });
    // Other steps can change the cache meanwhile, so the runtime gets no path that leads through it.
    const { path } = use.use(await this.#staging.subpath(job.id, root, `.${await tree.resolve(subfolder)}`));
    return Object.assign(use.move(), { path });
  }

  async #acquireWhole(job: BuildJob, request: CacheMountRequest): Promise<Disposable & { path: string }> {
    const { id, sharing, mode, uid, gid, seed } = request;
    const keyOf = (copy: number) => digestOf("cache mount", id, mode, uid, gid, seed?.identity, copy);
    let copy = 0;
    while (sharing === "private" && this.#mutex.isLocked(keyOf(copy))) copy++;
    using use = new DisposableStack();
    if (sharing !== "shared") use.use(await this.#mutex.lock(keyOf(copy), job.signal));

    const record = await this.#find(job, keyOf(copy), request);
    use.defer(() => {
      record.size = undefined;
      job.inBackground("store a cache record", this.#records.save(record));
    });
    return Object.assign(use.move(), { path: this.folders.pathOf(record.id) });
  }

  async measure(record: CacheRecord): Promise<void> {
    const { usageCount } = record;
    await using tree = await Tree.open(this.folders.pathOf(record.id)).catch(ignoreCodes("ENOENT"));
    const size = (await tree?.size("/")) ?? 0;
    if (record.usageCount !== usageCount) return;
    record.size = size;
    await this.#records.save(record);
  }

  async #find(job: BuildJob, key: string, request: CacheMountRequest): Promise<CacheRecord> {
    using _lock = await this.#mutex.lock(`make ${key}`, job.signal);
    const found = this.#records.use(job, key);
    if (found && found.createdAt >= (request.notBefore ?? "")) return found;

    return await this.folders.createWith(job, async ({ id, path }) => {
      await chown(path, request.uid, request.gid);
      await chmod(path, request.mode ?? 0o755);
      await using tree = await Tree.open(path);
      await request.seed?.fill(tree);
      return this.#records.add(job, { id, key, type: "exec.cachemount", description: `cached mount ${request.id}` });
    });
  }
}
