import type { BuildCacheRecord } from "#core/api/build-cache";
import type { Filters } from "#core/lib/filters";
import { BuildKitDoor, type HostFacts } from "./buildkit/server.ts";
import type { BuildCache } from "./cache/build-cache.ts";
import { allOf, FILTER_FIELDS, fieldTest, type PruneRequest, totalSize } from "./cache/pruning.ts";
import { ClassicDoor } from "./classic/classic-builder.ts";
import { Engine, type EngineOptions } from "./engine/engine.ts";

export type BuilderOptions = EngineOptions & HostFacts;

/** One Dockerfile builder with two ways in: `POST /build`, and BuildKit's protocol for buildx. */
export class Builder {
  readonly classic: ClassicDoor;
  readonly buildkit: BuildKitDoor;
  readonly cache: Pick<BuildCache, "list">;
  readonly #engine: Engine;

  private constructor(engine: Engine, facts: HostFacts) {
    this.#engine = engine;
    this.cache = engine.cache;
    this.buildkit = new BuildKitDoor(engine, facts);
    this.classic = new ClassicDoor(engine, this.buildkit.sessions);
  }

  static async open(options: BuilderOptions): Promise<Builder> {
    return new Builder(await Engine.open(options), options);
  }

  /** Every filter must hold. `until` and `unused-for` name a time, and the others a field of the records. */
  async prune(
    filters: Filters,
    limits: Omit<PruneRequest, "matches" | "unusedSince">,
  ): Promise<{ removed: BuildCacheRecord[]; reclaimed: number }> {
    const until = filters.timestamp("until") ?? filters.timestamp("unused-for");
    const tests = FILTER_FIELDS.flatMap((name) =>
      filters.get(name).map((value) => fieldTest(name, name === "id" ? "~=" : "==", value)),
    );
    // `docker system prune` passes its label filters on, and no record has a label.
    if (!filters.matchesLabels({})) tests.push(() => false);
    const removed = await this.#engine.cache.prune({
      ...limits,
      unusedSince: until === undefined ? undefined : Number(until / 1_000_000n),
      matches: allOf(tests),
    });
    return { removed, reclaimed: totalSize(removed) };
  }

  close(): Promise<void> {
    return this.#engine.close();
  }
}
