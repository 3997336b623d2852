import { Tree } from "#core/lib/archive";
import type { BuildJob } from "../job.ts";
import { RecordFolders } from "./record-folders.ts";
import type { CacheRecord, CacheRecords } from "./records.ts";

/** A folder that never changes. It cannot be pruned until the job ends. */
export interface KeptSource {
  path: string;
  id: string;
}

/** Git checkouts and downloads, each under a key that says exactly which content it is. */
export class KeptSources {
  readonly folders: RecordFolders;
  readonly #records: CacheRecords;

  constructor(records: CacheRecords, root: string) {
    this.#records = records;
    this.folders = new RecordFolders(records, root);
  }

  find(job: BuildJob, key: string): KeptSource | undefined {
    const record = this.#records.use(job, key);
    return record && { id: record.id, path: this.folders.pathOf(record.id) };
  }

  /** `fill` gets an empty folder, and gives the key of what it has put there. */
  add(
    job: BuildJob,
    fields: Pick<CacheRecord, "type" | "description">,
    fill: (path: string) => Promise<string>,
  ): Promise<KeptSource> {
    return this.folders.createWith(job, async ({ id, path }) => {
      const key = await fill(path);
      await using tree = await Tree.open(path);
      this.#records.add(job, { ...fields, id, key, size: await tree.size("/") });
      return { id, path };
    });
  }
}
