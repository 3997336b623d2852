import { joinedContainer } from "#core/api/namespace-modes";
import { Semaphore } from "#core/lib/concurrency";
import type { ContainerCatalog } from "./catalog.ts";
import type { ContainerDeps } from "./deps.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { Container } from "./record.ts";
import { restartsAtStartup } from "./restart-policy.ts";

const STARTS_AT_ONCE = 8;

interface Deps extends Pick<ContainerDeps, "networks" | "defersRestart"> {
  catalog: ContainerCatalog;
  lifecycle: Lifecycle;
}

const isDue = ({ hostConfig, state }: Container) => restartsAtStartup(hostConfig.RestartPolicy, state);

/** Applies restart policies after a start-up. A container starts after those that it links to or shares a namespace with. */
export class StartupRestarts {
  readonly #deps: Deps;
  readonly #deferred = new Set<string>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  apply(): Promise<void> {
    const { catalog, defersRestart } = this.#deps;
    return this.#startInOrder(
      catalog
        .all()
        .filter(isDue)
        .map(({ id }) => id),
      defersRestart,
    );
  }

  /** Starts those that `defersRestart` named, and those that waited for them. */
  startDeferred(): Promise<void> {
    const ids = [...this.#deferred];
    this.#deferred.clear();
    return this.#startInOrder(ids, () => false);
  }

  async #startInOrder(ids: string[], defersRestart: (id: string) => boolean): Promise<void> {
    const due = new Set(ids);
    const limit = new Semaphore(() => STARTS_AT_ONCE);
    const starts = new Map<string, Promise<void>>();
    const visit = (id: string): Promise<void> | undefined => {
      if (!due.delete(id)) return starts.get(id);
      const needs = this.#needsOf(id);
      const needsStarted = Promise.all(needs.map(visit));
      if (defersRestart(id) || needs.some((need) => this.#deferred.has(need))) this.#deferred.add(id);
      else
        starts.set(
          id,
          needsStarted.then(() => limit.run(() => this.#deps.lifecycle.startByPolicy(id, isDue))),
        );
      return starts.get(id);
    };
    await Promise.all(ids.map(visit));
  }

  #needsOf(id: string): string[] {
    const { NetworkMode = "", IpcMode = "", PidMode = "" } = this.#deps.catalog.find(id)?.hostConfig ?? {};
    const linked = this.#deps.networks.linksOf(id).map(({ targetId }) => targetId);
    const joined = [NetworkMode, IpcMode, PidMode].flatMap((mode) => joinedContainer(mode) ?? []);
    return [...linked, ...joined.map((reference) => this.#deps.catalog.idOfName(reference) ?? reference)];
  }
}
