import { basename, dirname, join } from "node:path";
import { SNAPSHOTTER } from "#core/containerd";
import { KeyedMutex, retryInBackground } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { mkdir, readFile, rename, symlink, writeFile } from "#core/lib/fs";
import type { ContainerCatalog } from "./catalog.ts";
import { type ContainerDeps, folderOf, logSourceOf } from "./deps.ts";
import { type Container, commandOf } from "./record.ts";

type Deps = Pick<ContainerDeps, "logs" | "log" | "dataFolder"> & { catalog: ContainerCatalog };

/**
 * The files of dockerd's data root that other programs read: `config.v2.json` for log shippers, and `mount-id` for
 * cAdvisor before 0.54. Davit never relies on them, so they are not synced, and a failure to write them fails nothing.
 */
export class MetadataFiles {
  readonly #deps: Deps;
  readonly #locks = new KeyedMutex();
  readonly #retrying = new Set<string>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** A container gets its files with its log, at its first start. Never rejects. */
  writeForStart(id: string): Promise<void> {
    return this.#writeOrRetry(id, { makeFolder: true });
  }

  /** Brings the files up to date, if the container has a folder. Never rejects. */
  update({ id }: Container): Promise<void> {
    return this.#writeOrRetry(id, { makeFolder: false });
  }

  /** At start-up: makes up for an earlier release, a crash or a power cut. Never rejects. */
  async restore(): Promise<void> {
    const { catalog, dataFolder, log } = this.#deps;
    // Through this link each `mount-id` lies in its container's folder, and is deleted with it.
    const layers = join(dirname(dataFolder), "image", SNAPSHOTTER, "layerdb");
    await mkdir(layers, { recursive: true, mode: 0o700 })
      .then(() => symlink(`../../../${basename(dataFolder)}`, join(layers, "mounts")))
      .catch(ignoreCodes("EEXIST"))
      .catch((error: unknown) => log.warn({ err: error }, "cannot make the link that cAdvisor reads"));
    for (const container of catalog.all()) await this.update(container);
  }

  async #writeOrRetry(id: string, { makeFolder }: { makeFolder: boolean }): Promise<void> {
    await this.#write(id, makeFolder).catch((error: unknown) => {
      if (this.#retrying.has(id)) return;
      this.#deps.log.warn({ id, err: error }, "cannot write config.v2.json; will keep trying");
      this.#retrying.add(id);
      retryInBackground(() => this.#write(id, false).then(() => this.#retrying.delete(id)));
    });
  }

  #write(id: string, makeFolder: boolean): Promise<void> {
    const folder = folderOf(this.#deps.dataFolder, id);
    const path = join(folder, "config.v2.json");
    const write = async () => {
      const container = this.#deps.catalog.find(id);
      if (!container) return;
      const text = this.#configOf(container);
      if (text === (await readFile(path, "utf8").catch(ignoreCodes("ENOENT")))) return;
      if (makeFolder) await mkdir(folder, { recursive: true, mode: 0o710 });
      // The environment often holds secrets.
      await writeFile(`${path}.new`, text, { mode: 0o600 });
      await writeFile(join(folder, "mount-id"), id);
      await rename(`${path}.new`, path);
    };
    // Without its folder, the container has never started, or is being removed.
    return this.#locks.run(id, () => write().catch(ignoreCodes("ENOENT")));
  }

  /** Fluent Bit does not parse this. It takes what follows the first `"Name":"/` in a line that has its newline. */
  #configOf(container: Container): string {
    const { logs, dataFolder } = this.#deps;
    const [Path = "", ...Args] = commandOf(container);
    const config = {
      ID: container.id,
      Name: `/${container.name}`,
      Created: container.created,
      Path,
      Args,
      Config: container.config,
      Image: container.imageId,
      LogPath: logs.pathOf(logSourceOf(dataFolder, container)),
      Driver: SNAPSHOTTER,
    };
    return `${JSON.stringify(config)}\n`;
  }
}
