import { join } from "node:path";
import type { BuildCacheRecord } from "#core/api/build-cache";
import { type Filters, matchingBudget } from "#core/lib/filters";
import { BuildKitServer, type HostInfo } from "./buildkit/server.ts";
import type { BuildCache } from "./cache/build-cache.ts";
import { allOf, FILTER_FIELDS, fieldTest, type PruneRequest, totalSize } from "./cache/pruning.ts";
import { ClassicBuilder } from "./classic/classic-builder.ts";
import { BuildEngine, type BuildEngineDeps } from "./engine/engine.ts";
import { BuildHistory } from "./history/build-history.ts";

export type BuilderDeps = BuildEngineDeps & HostInfo;

/** One Dockerfile builder with two ways in: `POST /build`, and BuildKit's protocol for buildx. */
export class Builder {
  readonly classic: ClassicBuilder;
  readonly buildkit: BuildKitServer;
  readonly cache: Pick<BuildCache, "list">;
  readonly #engine: BuildEngine;
  readonly #history: BuildHistory;

  private constructor(engine: BuildEngine, deps: BuilderDeps) {
    this.#history = new BuildHistory(join(deps.folder, "history"), deps.log);
    this.#engine = engine;
    this.cache = engine.cache;
    this.buildkit = new BuildKitServer(engine, this.#history, deps);
    this.classic = new ClassicBuilder(engine, this.buildkit.sessions);
  }

  static async open(options: BuilderDeps): Promise<Builder> {
    return new Builder(await BuildEngine.open(options), options);
  }

  /** Every filter must hold. `until` and `unused-for` name a time, and the others a field of the records. */
  async prune(
    filters: Filters,
    limits: Omit<PruneRequest, "matches" | "unusedSince">,
  ): Promise<{ removed: BuildCacheRecord[]; reclaimed: number }> {
    const until = filters.timestamp("until") ?? filters.timestamp("unused-for");
    const budget = matchingBudget();
    const tests = FILTER_FIELDS.flatMap((name) =>
      filters.get(name).map((value) => fieldTest(name, name === "id" ? "~=" : "==", value, budget)),
    );
    // `docker system prune` passes its label filters on, and no record has a label.
    if (!filters.matchesLabels({})) tests.push(() => false);
    const removed = await this.#engine.cache.prune({
      ...limits,
      unusedSince: until === undefined ? undefined : Number(until / 1_000_000n),
      matches: allOf(tests),
    });
    await this.#engine.sweepJobFolders();
    return { removed, reclaimed: totalSize(removed) };
  }

  async close(): Promise<void> {
    await this.#engine.close();
    await this.#history.flush();
  }
}
