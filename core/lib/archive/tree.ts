import { basename, dirname } from "node:path";
import { invalid, systemError } from "#core/lib/errors";
import { descriptorLocations, type Location, type OpenFile, open, stat } from "#core/lib/fs";
import { Descriptor, O_PATH, RESOLVE } from "#core/lib/syscalls/descriptors";
import type {
  Change,
  FileEntry,
  IdMap,
  Owner,
  PackOptions,
  RelabelOptions,
  RenameOptions,
  Selection,
  WriteOptions,
} from "./contract.ts";
import type { Jobs } from "./jobs/index.ts";
import type { Root } from "./jobs/root.ts";
import { nativePath } from "./names.ts";
import { WorkerJob } from "./worker-job.ts";

type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
type Abortable = { signal?: AbortSignal };

const BATCH_BYTES = 256 * 1024;

/**
 * A folder whose paths resolve as they would for a process that has it as its root: neither `..` nor a symlink leads
 * out, also while someone changes the tree. The work is done on a worker thread. A failed system call throws an error
 * with its `code`, for `hasCode`, and storage that stops answering a `StorageTimeoutError`.
 */
export class Tree implements AsyncDisposable {
  readonly #folder: Descriptor;
  readonly #root: Root;
  readonly #location: Location;
  readonly #jobs = new Set<Pick<WorkerJob<keyof Jobs>, typeof Symbol.asyncDispose | "ended" | "timedOut">>();
  #closed = false;

  /** Takes over the descriptor. */
  constructor(folder: Descriptor, ids?: IdMap, { isUnchanging = false } = {}) {
    this.#folder = folder;
    this.#location = descriptorLocations.get(folder.fd) ?? { path: folder.path, fileSystem: folder.path };
    this.#root = { fd: folder.fd, ids, isUnchanging };
  }

  static async open(hostPath: string, ids?: IdMap): Promise<Tree> {
    return new Tree(await Descriptor.open(Descriptor.NONE, hostPath), ids);
  }

  /** For a folder that no process of a user's can change, which is quicker to read. */
  static async openUnchanging(hostPath: string): Promise<Tree> {
    return new Tree(await Descriptor.open(Descriptor.NONE, hostPath), undefined, { isUnchanging: true });
  }

  /** Undefined if nothing is there. A symlink at the end is followed only if asked. */
  stat(path: string, { follow = false } = {}): Promise<FileEntry | undefined> {
    return this.#run(this.#job([], "stat", this.#root, path, follow));
  }

  /** The absolute path without symlinks that `path` leads to. What does not exist is taken as it is written. */
  resolve(path: string): Promise<string> {
    return this.#run(this.#job([], "resolve", this.#root, path));
  }

  /** Holds whatever `path` leads to, without opening it for reading or writing. */
  pin(path: string): Promise<Descriptor> {
    this.#checkOpen();
    return Descriptor.open(this.#root.fd, nativePath(path || "."), O_PATH, RESOLVE.IN_ROOT);
  }

  /** Opens a regular file for reading. Anything else is refused unopened. */
  async openFile(path: string): Promise<OpenFile> {
    await using pinned = await this.pin(path);
    if (!(await stat(pinned.path)).isFile()) throw invalid(`${path} is not a regular file`);
    return await open(pinned.path);
  }

  /** Like `mkdir -p`. The owner and mode, by default root and 755, are for the folders that it has to make. */
  makeFolder(path: string, { owner, mode }: { owner?: Owner; mode?: number } = {}): Promise<void> {
    return this.#run(this.#job([], "makeFolder", this.#root, path, owner, mode));
  }

  /** Makes an empty file and its folders, unless something is there. */
  makeFile(path: string): Promise<void> {
    return this.#run(this.#job([], "makeFile", this.#root, path));
  }

  /** Like `rm -rf`, but it fails rather than enter a mount. */
  remove(path: string): Promise<void> {
    return this.#run(this.#job([], "remove", this.#root, path));
  }

  /** Gives everything an SELinux label, without following symlinks. A file system that takes none is left as it is. */
  relabel(path: string, label: string, options: RelabelOptions = {}): Promise<void> {
    return this.#run(this.#job([], "relabel", this.#root, path, label, options));
  }

  /** The bytes of all that is not a folder, with hard links counted once. */
  size(path: string, { signal }: Abortable = {}): Promise<number> {
    return this.#run(this.#job([], "size", this.#root, path), signal);
  }

  /** Each folder before its content, in the order of the names' bytes. Paths are relative; the first is empty. */
  async *walk(path: string, options: Selection & { digests?: boolean } = {}): AsyncGenerator<FileEntry> {
    for await (const batch of this.#stream(this.#job([], "list", this.#root, path, options))) yield* batch;
  }

  /** A tar archive of `path`, read only as fast as it is taken. It returns the `size` of what it holds. */
  async *pack(path: string, options: PackOptions = {}): AsyncGenerator<Uint8Array, number> {
    return yield* this.#stream(this.#job([], "pack", this.#root, path, options));
  }

  /** Extracts an uncompressed tar archive into a folder, which is made if an entry needs it. Reads `tar` to its end. */
  async unpack(path: string, tar: Bytes, options: WriteOptions = {}): Promise<void> {
    await using job = this.#job([], "unpack", this.#root, path, options);
    const feed = async (input?: Uint8Array) => {
      let step = await job.next(input);
      while (!step.done && step.value !== "input") step = await job.next();
      return !step.done;
    };
    // One batch is written while the next arrives. Its failure is thrown at the next `await`.
    let wantsMore = feed();
    wantsMore.catch(() => {});
    for await (const batch of inBatches(tar)) {
      if (await wantsMore) wantsMore = feed(batch);
      wantsMore.catch(() => {});
    }
    if (await wantsMore) await feed();
  }

  /** Does what packing `path` and unpacking it in `folder` of the other tree would, but keeps times in full. */
  copy(
    path: string,
    to: Tree,
    folder: string,
    { signal, ...options }: Selection & RenameOptions & WriteOptions & Abortable = {},
  ): Promise<void> {
    return this.#run(this.#job([to], "copy", this.#root, path, to.#root, folder, options), signal);
  }

  /**
   * Copies a folder's content into `folder` of the other tree, which exists and is named without symlinks. Meanwhile it
   * gives the layer of that change, as `pack` would afterwards at the cost of reading all again.
   */
  async *copyAsLayer(
    path: string,
    to: Tree,
    folder: string,
    options: Selection & WriteOptions,
  ): AsyncGenerator<Uint8Array, number> {
    return yield* this.#stream(this.#job([to], "copyAsLayer", this.#root, path, to.#root, folder, options));
  }

  /** How this mounted overlay differs from `lower`, in batches, given the overlay's `upper` folder. */
  async *changes(lower: Tree, upper: Tree): AsyncGenerator<Change[]> {
    yield* this.#stream(this.#job([lower, upper], "compare", this.#root, lower.#root, upper.#root));
  }

  /** Ends unfinished jobs first, since the descriptor's number could soon name another folder. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#closed = true;
    const jobs = [...this.#jobs];
    await Promise.all(jobs.map((job) => job[Symbol.asyncDispose]()));
    const closed = Promise.all(jobs.map((job) => job.ended)).then(() => this.#folder[Symbol.asyncDispose]());
    if (!jobs.some((job) => job.timedOut)) await closed;
  }

  #checkOpen(): void {
    if (this.#closed) throw systemError("the tree is closed");
  }

  #job<Name extends keyof Jobs>(others: Tree[], name: Name, ...args: Parameters<Jobs[Name]>): WorkerJob<Name> {
    const trees = [this, ...others];
    for (const tree of trees) tree.#checkOpen();
    const job = new WorkerJob(
      trees.map((tree) => tree.#location),
      name,
      ...args,
    );
    for (const tree of trees) tree.#jobs.add(job);
    void job.ended.then(() => {
      for (const tree of trees) tree.#jobs.delete(job);
    });
    return job;
  }

  async #run<Result>(work: Disposing<AsyncIterator<unknown, Result>>, signal?: AbortSignal): Promise<Result> {
    await using job = work;
    for (;;) {
      signal?.throwIfAborted();
      const step = await job.next();
      if (step.done) return step.value;
    }
  }

  /** Stays one step ahead of the reader. */
  async *#stream<Item, Result>(work: Disposing<AsyncIterator<Item | undefined, Result>>): AsyncGenerator<Item, Result> {
    await using job = work;
    for (let step = await job.next(); ; ) {
      if (step.done) return step.value;
      const ahead = job.next();
      // Its failure is thrown when the reader comes back for it.
      ahead.catch(() => {});
      if (step.value !== undefined) yield step.value;
      step = await ahead;
    }
  }
}

type Disposing<Steps> = AsyncDisposable & Steps;

/** Regroups bytes into buffers with memory of their own. */
async function* inBatches(source: Bytes): AsyncGenerator<Uint8Array> {
  let batch = Buffer.allocUnsafeSlow(BATCH_BYTES);
  let used = 0;
  for await (const chunk of source) {
    for (let at = 0; at < chunk.length; ) {
      const piece = chunk.subarray(at, at + BATCH_BYTES - used);
      batch.set(piece, used);
      at += piece.length;
      used += piece.length;
      if (used < BATCH_BYTES) continue;
      yield batch;
      batch = Buffer.allocUnsafeSlow(BATCH_BYTES);
      used = 0;
    }
  }
  if (used > 0) yield batch.subarray(0, used);
}

/** `Tree.remove` for a path on the host, whose parent must exist. */
export async function removeTree(hostPath: string): Promise<void> {
  await using parent = await Tree.open(dirname(hostPath));
  await parent.remove(basename(hostPath));
}
