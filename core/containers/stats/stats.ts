import { setTimeout as sleep } from "node:timers/promises";
import { NEVER } from "#core/api/common";
import type { ContainerStats, ProcessTable } from "#core/api/stats";
import { type Container, type ContainerAccess, hasProcess } from "#core/containers";
import { sleepUnlessAborted } from "#core/lib/concurrency";
import { conflict } from "#core/lib/errors";
import { type Cgroup, type Isolation, onlineCpus } from "#core/oci";
import { networkCountersOf } from "./network-counters.ts";
import { NO_USAGE, usageInVersion1, usageInVersion2 } from "./usage.ts";

const STREAM_INTERVAL_MS = 1000;
const SHORTEST_WINDOW_MS = 50;
const DEFAULT_QUOTA_PERIOD_MS = 100;
/** A client that polls gets its last sample as the earlier one of the pair: no wait, and a steadier figure. */
const LONGEST_WINDOW_MS = 5000;

type Earlier = Pick<ContainerStats, "read" | "cpu_stats">;

const paired = (now: ContainerStats, earlier: Earlier | undefined): ContainerStats =>
  earlier && now.read !== NEVER ? { ...now, preread: earlier.read, precpu_stats: earlier.cpu_stats } : now;

/** A container with a quota runs in bursts, one in each period, so only whole periods give its true share. */
function windowFor({ hostConfig: { NanoCpus, CpuQuota, CpuPeriod } }: Container): number {
  if (NanoCpus <= 0 && CpuQuota <= 0) return SHORTEST_WINDOW_MS;
  const period = CpuPeriod / 1000 || DEFAULT_QUOTA_PERIOD_MS;
  return period * Math.ceil(SHORTEST_WINDOW_MS / period);
}

/** What containers use and run, read from the kernel on request. Nothing is collected while nobody asks. */
export class Stats {
  readonly #containers: ContainerAccess;
  readonly #isolation: Pick<Isolation, "cgroupOf">;
  /** By record, so that a sample is forgotten when its container restarts or goes. */
  readonly #latest = new WeakMap<Container, Earlier & { at: number }>();

  constructor(containers: ContainerAccess, isolation: Pick<Isolation, "cgroupOf">) {
    this.#containers = containers;
    this.#isolation = isolation;
  }

  /** One sample, without an earlier one to compare it with. */
  sample(reference: string): ContainerStats {
    return this.#sample(this.#containers.get(reference));
  }

  /** One sample whose `precpu_stats` are filled, so that a CPU share can be worked out. */
  async samplePair(reference: string): Promise<ContainerStats> {
    const container = this.#containers.get(reference);
    const age = () => performance.now() - (this.#latest.get(container)?.at ?? -Infinity);
    if (age() > LONGEST_WINDOW_MS) this.#sample(container);
    const earlier = this.#latest.get(container);
    const wait = windowFor(container) - age();
    if (wait > 0) await sleep(wait);
    const current = this.#containers.get(container.id);
    return paired(this.#sample(current), current.state.startedAt === container.state.startedAt ? earlier : undefined);
  }

  /** A sample a second, empty while the container does not run, until it is removed. */
  follow(reference: string, signal: AbortSignal): AsyncIterable<ContainerStats> {
    return this.#follow(this.#containers.get(reference).id, signal);
  }

  async top(reference: string, psArgs: string): Promise<ProcessTable> {
    const container = this.#containers.get(reference);
    if (container.state.status === "restarting") {
      throw conflict(`Container ${container.id} is restarting, wait until the container is running`);
    }
    const cgroup = this.#cgroupOf(container);
    if (!cgroup) throw conflict(`container ${container.id} is not running`);
    const { listProcesses } = await import("./top.ts");
    const table = await listProcesses(cgroup, psArgs);
    this.#containers.emit(container, "top");
    return table;
  }

  async *#follow(id: string, signal: AbortSignal): AsyncGenerator<ContainerStats> {
    let earlier: { sample: ContainerStats; startedAt: string } | undefined;
    for (let container = this.#containers.find(id); container && !signal.aborted; ) {
      const now = { sample: this.#sample(container), startedAt: container.state.startedAt };
      yield paired(now.sample, earlier?.startedAt === now.startedAt ? earlier.sample : undefined);
      earlier = now;
      await sleepUnlessAborted(STREAM_INTERVAL_MS, signal);
      container = this.#containers.find(id);
    }
  }

  #cgroupOf(container: Container): Cgroup | undefined {
    return hasProcess(container) ? this.#isolation.cgroupOf(container.id, container.state.pid) : undefined;
  }

  #sample(container: Container): ContainerStats {
    const empty = {
      name: `/${container.name}`,
      id: container.id,
      read: NEVER,
      preread: NEVER,
      ...NO_USAGE,
      precpu_stats: NO_USAGE.cpu_stats,
      num_procs: 0,
      storage_stats: {},
    };
    const cgroup = this.#cgroupOf(container);
    if (!cgroup) return empty;
    const online_cpus = onlineCpus();
    const usage = cgroup.layout.version === 2 ? usageInVersion2(cgroup) : usageInVersion1(cgroup);
    // Busy plus idle time is time itself. /proc/stat has the same sum, but in steps too coarse for a short window.
    const cpu_stats = {
      ...usage.cpu_stats,
      system_cpu_usage: Number(process.hrtime.bigint()) * online_cpus,
      online_cpus,
    };
    const read = new Date().toISOString();
    this.#latest.set(container, { read, cpu_stats, at: performance.now() });
    return { ...empty, ...usage, read, cpu_stats, networks: networkCountersOf(container.state.pid) };
  }
}
