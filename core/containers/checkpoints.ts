import { dirname, isAbsolute, join } from "node:path";
import type { KeyedMutex } from "#core/lib/concurrency";
import { conflict, ignoreCodes, invalid, messageOf, notFound, systemError, unsupported } from "#core/lib/errors";
import { exists, mkdir, mkdtemp, readdir, readFile, rename, rm } from "#core/lib/fs";
import { findProgram } from "#core/linux/processes";
import type { ContainerCatalog } from "./catalog.ts";
import { type ContainerDeps, emitEvent, folderOf } from "./deps.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { Container } from "./record.ts";
import { requireRun } from "./updates.ts";

/** Every dump has this file. It tells a checkpoint from whatever else is in a folder that the user named. */
const INVENTORY = "inventory.img";

export interface CheckpointKey {
  name: string;
  /** Where the checkpoints are, instead of with the container. */
  folder?: string;
}

interface Deps extends Pick<ContainerDeps, "events" | "experimental" | "dataFolder"> {
  catalog: ContainerCatalog;
  locks: KeyedMutex;
  lifecycle: Lifecycle;
}

/** Saves a container's processes with CRIU, and starts a container from such a checkpoint. */
export class Checkpoints {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** With `exit` the container is stopped afterwards. A failure leaves it running, and leaves no checkpoint. */
  async create(reference: string, key: CheckpointKey, exit: boolean): Promise<void> {
    const { catalog, locks, lifecycle, events } = this.#deps;
    const container = this.#container(reference);
    const { id, name, config } = container;
    const path = this.#pathOf(container, key);
    requireCriu();
    if (config.Tty) throw invalid("checkpoint not support on containers with tty");

    const run = await locks.run(id, async () => {
      const run = requireRun(lifecycle, catalog.get(id));
      if (await exists(path)) throw conflict(`checkpoint with name ${key.name} already exists for container ${name}`);
      await mkdir(dirname(path), { recursive: true, mode: 0o700 });
      const images = await mkdtemp(join(dirname(path), ".partial-"));
      try {
        await run.task.checkpoint({ images, work: images }, exit);
        await rename(images, path);
      } catch (error) {
        const reason = (await criuErrors(join(images, "dump.log"))) ?? messageOf(error);
        await rm(images, { recursive: true, force: true });
        throw systemError(`Cannot checkpoint container ${name}: ${reason}`, { cause: error });
      }
      // The exit waits behind this in the queue, so the restart policy sees the mark.
      if (exit) await catalog.applyThenStore(id, { type: "stopRequested" });
      return run;
    });
    if (exit) await run.finished.promise;
    emitEvent(events, container, "checkpoint", { checkpoint: key.name });
  }

  /** Resolves to false for a container that already runs. */
  async restore(reference: string, key: CheckpointKey): Promise<boolean> {
    const container = this.#container(reference);
    const images = await this.#existingPathOf(container, key);
    requireCriu();
    const work = join(folderOf(this.#deps.dataFolder, container.id), "restore");
    await mkdir(work, { recursive: true, mode: 0o700 });
    try {
      return await this.#deps.lifecycle.start(container.id, { images, work });
    } catch (error) {
      const reason = await criuErrors(join(work, "restore.log"));
      throw reason ? systemError(`Cannot restore checkpoint ${key.name}: ${reason}`, { cause: error }) : error;
    } finally {
      await rm(work, { recursive: true, force: true });
    }
  }

  async list(reference: string, folder?: string): Promise<string[]> {
    const path = this.#folderOf(this.#container(reference), folder);
    const names = (await readdir(path).catch(ignoreCodes("ENOENT"))) ?? [];
    const checkpoints: string[] = [];
    for (const name of names.sort()) {
      if (!name.startsWith(".") && (await exists(join(path, name, INVENTORY)))) checkpoints.push(name);
    }
    return checkpoints;
  }

  async remove(reference: string, key: CheckpointKey): Promise<void> {
    await rm(await this.#existingPathOf(this.#container(reference), key), { recursive: true });
  }

  #container(reference: string): Container {
    if (!this.#deps.experimental) {
      throw unsupported("checkpoints are an experimental feature: start the daemon with --experimental");
    }
    return this.#deps.catalog.get(reference);
  }

  #folderOf({ id }: Container, folder: string | undefined): string {
    if (!folder) return join(folderOf(this.#deps.dataFolder, id), "checkpoints");
    if (!isAbsolute(folder) || folder.includes("\0"))
      throw invalid(`the checkpoint folder must be an absolute path: ${folder}`);
    return folder;
  }

  #pathOf(container: Container, { name, folder }: CheckpointKey): string {
    if (!/^[a-zA-Z0-9][a-zA-Z0-9_.-]{0,254}$/.test(name)) {
      throw invalid(`Invalid checkpoint ID (${name}), only [a-zA-Z0-9][a-zA-Z0-9_.-] are allowed`);
    }
    return join(this.#folderOf(container, folder), name);
  }

  async #existingPathOf(container: Container, key: CheckpointKey): Promise<string> {
    const path = this.#pathOf(container, key);
    if (!(await exists(join(path, INVENTORY)))) {
      throw notFound(`checkpoint ${key.name} does not exist for container ${container.name}`);
    }
    return path;
  }
}

function requireCriu(): void {
  if (findProgram("criu")) return;
  throw unsupported("checkpoints need CRIU: install the package criu, then restart the daemon and the container");
}

/** The runtime only says that CRIU failed. Its log says why. */
async function criuErrors(logPath: string): Promise<string | undefined> {
  const log = (await readFile(logPath, "utf8").catch(ignoreCodes("ENOENT"))) ?? "";
  const errors = Array.from(log.matchAll(/Error \(.*?\): (.*)/g), ([, reason]) => reason);
  return errors.length > 0 ? `CRIU: ${errors.slice(-4).join("; ")}` : undefined;
}
