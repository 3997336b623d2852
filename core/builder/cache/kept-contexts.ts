import { join } from "node:path";
import { nameFromBytes } from "#core/lib/archive";
import { KeyedMutex } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { mkdir, readdir, unlink } from "#core/lib/fs";
import type { BuildFolder, BuildJob } from "../job.ts";
import { type IndexRow, readIndex, sizeOf, writeIndex } from "./context-index.ts";
import { digestOf } from "./keys.ts";
import { RecordFolders } from "./record-folders.ts";
import type { CacheRecord, CacheRecords } from "./records.ts";

/** Further builds of one context at the same time get a folder that goes with them. */
const MAX_COPIES = 4;

/** A copy of a client's folder, which one build has to itself. */
export interface ContextCopy {
  folder: BuildFolder;
  /** What the folder holds. It is read while the client lists its files, and the folder must be left alone until then. */
  rows: Promise<readonly IndexRow[]>;
  /** Comes before the folder is changed. Until `commit`, the next build would start anew. */
  invalidate(): Promise<void>;
  commit(rows: readonly IndexRow[]): void;
}

export async function temporaryCopy(job: BuildJob): Promise<ContextCopy> {
  return { folder: await job.folder(), rows: Promise.resolve([]), async invalidate() {}, commit() {} };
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
    await mkdir(files, { recursive: true });
    const folder = await job.open(files);
    const readRows = async () => {
      const rows = await readIndex(index);
      if (!rows) for (const name of await readdir(files, "buffer")) await folder.tree.remove(nameFromBytes(name));
      return rows ?? [];
    };
    const store = async (rows: readonly IndexRow[]) => {
      await writeIndex(index, rows);
      record.size = rows.reduce((sum, row) => sum + sizeOf(row), 0);
      await this.#records.save(record);
    };
    let stored: Promise<unknown> | undefined;
    return {
      folder,
      rows: job.track(readRows()),
      invalidate: async () => {
        await stored;
        // After a power cut, the time in the record is what tells that its files cannot be trusted.
        await Promise.all([this.#records.save(record), unlink(index).catch(ignoreCodes("ENOENT"))]);
      },
      commit(rows) {
        const storing = store(rows);
        stored = storing.catch(() => {});
        job.inBackground("store the index of a context", storing);
      },
    };
  }

  async #add(job: BuildJob, key: string, name: string): Promise<CacheRecord> {
    const id = await this.folders.create();
    return this.#records.add(job, { id, key, type: "source.local", description: `local source for ${name}`, size: 0 });
  }
}
