import { hostname } from "node:os";
import type { SystemInfo } from "#core/api/system-info";
import type { SystemVersion } from "#core/api/system-version";
import { notFound } from "#core/lib/errors";
import { measureUsage, type UsageType } from "./disk-usage.ts";
import type { SystemSources } from "./sources.ts";

/** The engine as a whole. Every client pings, so the code behind the larger reports loads only when one is asked for. */
export class System {
  readonly #sources: SystemSources;

  constructor(sources: SystemSources) {
    this.#sources = sources;
  }

  pingHeaders(): Record<string, string> {
    const { LocalNodeState: state, ControlAvailable: isManager } = this.#sources.swarm();
    return {
      // The CLI and Compose choose BuildKit's protocol by this.
      "Builder-Version": "2",
      Swarm: state === "active" ? `active/${isManager ? "manager" : "worker"}` : state,
      "Cache-Control": "no-cache, no-store, must-revalidate",
      Pragma: "no-cache",
      "Content-Type": "text/plain; charset=utf-8",
    };
  }

  async version(): Promise<SystemVersion> {
    return (await import("./version.ts")).describeVersions(this.#sources);
  }

  async info(): Promise<SystemInfo> {
    return (await import("./info.ts")).describeEngine(this.#sources);
  }

  diskUsage(types?: readonly UsageType[]) {
    return measureUsage(this.#sources.usage, types);
  }

  /** Since this daemon started. */
  counts() {
    const { events, containers } = this.#sources;
    return { events: events.publishedCount, healthChecks: containers.healthCheckCounts() };
  }

  requireDebug(): void {
    if (!this.#sources.settings().debug) throw notFound("/debug is served only with --debug");
  }

  emitReload(reloadable: Record<string, unknown>): void {
    const { id, events } = this.#sources;
    const values = Object.entries(reloadable).map(([key, value = ""]) => [
      key,
      typeof value === "string" ? value : JSON.stringify(value),
    ]);
    events.publish({
      type: "daemon",
      action: "reload",
      id,
      attributes: { ...Object.fromEntries(values), name: hostname() },
    });
  }
}
