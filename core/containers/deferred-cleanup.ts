import * as z from "zod";
import { KeyedMutex, retryInBackground } from "#core/lib/concurrency";
import { rm } from "#core/lib/fs";
import type { Table } from "#core/store";
import { type ContainerDeps, folderOf } from "./deps.ts";
import type { TaskResources } from "./runs.ts";

type Deps = Pick<ContainerDeps, "store" | "rootfs" | "log" | "dataFolder"> & { runs: TaskResources };

/** The files of containers that no longer exist. They are deleted after the reply, and a mark in the store sees to it. */
export class DeferredCleanup {
  readonly #deps: Deps;
  readonly #marks: Table<true>;
  readonly #locks = new KeyedMutex();

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#marks = deps.store.table("container-remains", z.literal(true));
  }

  mark(id: string): Promise<void> {
    return this.#marks.put(id, true);
  }

  unmark(id: string): Promise<void> {
    return this.#marks.remove(id);
  }

  marked(): string[] {
    return Array.from(this.#marks.entries(), ([id]) => id);
  }

  /** Never rejects. After a failure it goes on trying, and the mark stays for the next start-up. */
  async clear(id: string): Promise<void> {
    await this.#delete(id).catch((error: unknown) => {
      this.#deps.log.warn({ id, err: error }, "cannot delete a removed container's files; will keep trying");
      retryInBackground(() => this.#delete(id));
    });
  }

  idle(): Promise<void> {
    return this.#locks.idle();
  }

  #delete(id: string): Promise<void> {
    const { runs, rootfs, dataFolder } = this.#deps;
    return this.#locks.run(id, async () => {
      await Promise.all([
        rm(folderOf(dataFolder, id), { recursive: true, force: true }),
        runs.taskRemoved(id).then(() => rootfs.remove(id)),
      ]);
      await this.unmark(id);
    });
  }
}
