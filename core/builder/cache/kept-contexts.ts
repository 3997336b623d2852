import { join } from "node:path";
import { removeTree } from "#core/lib/archive";
import { KeyedMutex } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { mkdir, unlink } from "#core/lib/fs";
import type { BuildFolder, BuildJob } from "../job.ts";
import { type IndexRow, readIndex, writeIndex } from "./context-index.ts";
import { digestOf } from "./keys.ts";
import { RecordFolders } from "./record-folders.ts";
import type { CacheRecord, CacheRecords } from "./records.ts";

/** Further builds of one context at the same time get a folder that goes with them. */
const MAX_COPIES = 4;

/** A copy of a client's folder, which one build has to itself. */
export interface ContextCopy {
  folder: BuildFolder;
  /** What the folder holds. */
  rows: readonly IndexRow[];
  /** Comes before the folder is changed. Until `commit`, the next build would start anew. */
  invalidate(): Promise<void>;
  commit(rows: readonly IndexRow[]): Promise<void>;
}

export async function temporaryCopy(job: BuildJob): Promise<ContextCopy> {
  return { folder: await job.folder(), rows: [], async invalidate() {}, async commit() {} };
}

/** The copies of clients' folders that stay between builds, so that only what has changed is sent. */
export class KeptContexts {
  readonly folders: RecordFolders;
  readonly #records: CacheRecords;
  readonly #mutex = new KeyedMutex();

  constructor(records: CacheRecords, root: string) {
    this.#records = records;
    this.folders = new RecordFolders(records, root);
  }

  /** `identity` is all that the client has told of which folder it is. */
  async acquire(job: BuildJob, name: string, identity: unknown): Promise<ContextCopy> {
    const keys = Array.from({ length: MAX_COPIES }, (_, copy) => digestOf("context", name, identity, copy));
    const key = keys.find((each) => !this.#mutex.isLocked(each));
    if (!key) return temporaryCopy(job);
    job.hold(await this.#mutex.lock(key));

    const record = this.#records.use(job, key) ?? (await this.#add(job, key, name));
    const home = this.folders.pathOf(record.id);
    const [files, index] = [join(home, "files"), join(home, "index")];
    const rows = await readIndex(index);
    if (!rows) {
      await removeTree(files).catch(ignoreCodes("ENOENT"));
      await mkdir(files, { recursive: true });
    }
    return {
      folder: await job.open(files),
      rows: rows ?? [],
      invalidate: async () => {
        // After a power cut, the time in the record is what tells that its files cannot be trusted.
        await Promise.all([this.#records.save(record), unlink(index).catch(ignoreCodes("ENOENT"))]);
      },
      commit: async (newRows) => {
        await writeIndex(index, newRows);
        record.size = newRows.reduce((sum, [, , size]) => sum + size, 0);
        job.inBackground("store a cache record", this.#records.save(record));
      },
    };
  }

  async #add(job: BuildJob, key: string, name: string): Promise<CacheRecord> {
    const id = await this.folders.create();
    return this.#records.add(job, { id, key, type: "source.local", description: `local source for ${name}`, size: 0 });
  }
}
