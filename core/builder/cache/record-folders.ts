import { join } from "node:path";
import { removeTree } from "#core/lib/archive";
import { KeyedMutex } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { mkdir, readdir } from "#core/lib/fs";
import { randomId } from "#core/lib/ids";
import type { BuildJob } from "../job.ts";
import type { CacheRecords } from "./records.ts";

/** A folder for each cache record of one type, named by its ID. */
export class RecordFolders {
  readonly #records: CacheRecords;
  readonly #root: string;
  /** What could not be deleted is tried again with the next. */
  readonly #unfreed = new Set<string>();
  readonly #mutex = new KeyedMutex();

  constructor(records: CacheRecords, root: string) {
    this.#records = records;
    this.#root = root;
  }

  pathOf(id: string): string {
    return join(this.#root, id);
  }

  /** Gives the ID of a new, empty folder. */
  async create(): Promise<string> {
    const id = randomId();
    await mkdir(this.#root, { recursive: true, mode: 0o700 });
    await mkdir(this.pathOf(id));
    return id;
  }

  /** Gives `fill` a new, empty folder, which is freed if it fails. */
  async createWith<Result>(
    job: BuildJob,
    fill: (folder: { id: string; path: string }) => Promise<Result>,
  ): Promise<Result> {
    const id = await this.create();
    try {
      return await fill({ id, path: this.pathOf(id) });
    } catch (error) {
      job.inBackground("free an unfinished cache folder", this.free([id]));
      throw error;
    }
  }

  async free(ids: readonly string[]): Promise<void> {
    for (const id of ids) this.#unfreed.add(id);
    using _lock = await this.#mutex.lock("free");
    for (const id of this.#unfreed) {
      await removeTree(this.pathOf(id)).catch(ignoreCodes("ENOENT"));
      this.#unfreed.delete(id);
    }
  }

  /** While no build runs: frees what a killed build or prune left without a record. */
  async sweep(): Promise<void> {
    const ids = (await readdir(this.#root).catch(ignoreCodes("ENOENT"))) ?? [];
    await this.free(ids.filter((id) => !this.#records.has(id)));
  }
}
