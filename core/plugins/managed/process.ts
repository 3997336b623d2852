import { once } from "node:events";
import { connect } from "node:net";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Task } from "#core/containerd";
import { settlesWithin } from "#core/lib/concurrency";
import { ignoreKind, systemError } from "#core/lib/errors";
import { mkdir, rm } from "#core/lib/fs";
import { SIGTERM } from "#core/linux/signals";
import { isWithin } from "#core/mounts";
import type { ActivePlugin } from "../active-plugin.ts";
import { PluginClient } from "../client.ts";
import type { PluginDeps } from "../contract.ts";
import { FIFOS, prepareLaunch } from "./launch.ts";
import { PluginOutput } from "./output.ts";
import type { PluginPaths } from "./paths.ts";
import type { PluginRecord } from "./record.ts";

export const TASK_OWNER = "plugins";
export const START_SECONDS = 30;
const STOP_GRACE_MS = 10_000;
const PROBE_PAUSE_MS = 20;

export interface PluginProcessDeps extends Pick<PluginDeps, "tasks" | "isolation" | "timeoutSeconds"> {
  paths: PluginPaths;
  log: Logger;
}

/** One run of a managed plugin's process. */
export class PluginProcess implements ActivePlugin {
  readonly client: PluginClient;
  readonly fifos: ActivePlugin["fifos"];
  readonly #record: PluginRecord;
  readonly #deps: PluginProcessDeps;
  readonly #socket: string;
  #output: PluginOutput | undefined;
  #task: Task | undefined;

  constructor(record: PluginRecord, deps: PluginProcessDeps) {
    this.#record = record;
    this.#deps = deps;
    this.#socket = join(deps.paths.sockets(record.id), record.config.Interface.Socket);
    const timeoutSeconds = () => record.timeoutSeconds ?? deps.timeoutSeconds();
    this.client = new PluginClient(record.name, { socketPath: this.#socket }, timeoutSeconds);
    this.fifos = { host: deps.paths.fifos(record.id), plugin: FIFOS };
  }

  resolvePath(given: string): { root: string; path: string } {
    const { paths } = this.#deps;
    const { id, config } = this.#record;
    const path = resolve("/", given);
    const propagated = config.PropagatedMount && resolve(config.PropagatedMount);
    if (!propagated || !isWithin(path, propagated)) return { root: paths.rootfs(this.#record), path };
    return { root: paths.propagated(id), path: path.slice(propagated.length) || "/" };
  }

  /** Starts the process, unless an earlier daemon has, and gives it once it accepts connections. */
  async run(adopted: Task | undefined, signal: AbortSignal): Promise<Task> {
    const { paths, log } = this.#deps;
    const { id, name, timeoutSeconds = START_SECONDS } = this.#record;
    // The shim of a task that is left over may still hold the FIFOs.
    if (!adopted) await this.#deps.tasks.remove(id);
    await mkdir(paths.run(id), { recursive: true, mode: 0o700 });
    const output = new PluginOutput(paths.run(id), log.child({ plugin: name }));
    this.#output = output;
    const task = adopted ?? (await this.#launch(output));
    this.#task = task;

    let exitCode: number | undefined;
    void task.exited.then(({ code }) => {
      exitCode = code;
    });
    const giveUpAt = performance.now() + timeoutSeconds * 1000;
    while (!(await accepts(this.#socket))) {
      if (exitCode !== undefined) {
        const tail = await output.tail();
        throw systemError(`plugin ${name} exited with code ${exitCode} before it listened${tail && `: ${tail}`}`);
      }
      if (performance.now() > giveUpAt) {
        throw systemError(
          `plugin ${name} did not listen on ${this.#record.config.Interface.Socket} in ${timeoutSeconds} s`,
        );
      }
      await sleep(PROBE_PAUSE_MS, undefined, { signal });
    }
    return task;
  }

  /** Asks the process to exit, and kills it if it does not. One that never listened gets no time. */
  async end({ gracefully }: { gracefully: boolean }): Promise<void> {
    using _output = this.#output;
    if (this.#task && gracefully) {
      await this.#task.signal(SIGTERM).catch(ignoreKind("notFound"));
      await settlesWithin(this.#task.exited, STOP_GRACE_MS);
    }
    await this.#deps.tasks.remove(this.#record.id);
  }

  async #launch({ stdio }: PluginOutput): Promise<Task> {
    const { tasks, paths } = this.#deps;
    await using held = new AsyncDisposableStack();
    const launch = await prepareLaunch(this.#record, { isolation: await this.#deps.isolation, paths }, held);
    await rm(this.#socket, { force: true });
    const task = await tasks.create({ id: this.#record.id, owner: TASK_OWNER, stdio, ...launch });
    await task.start();
    return task;
  }
}

async function accepts(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return true;
  } catch {
    // It does not listen yet. The caller tries again, and reports a plugin that never does.
    return false;
  } finally {
    socket.destroy();
  }
}
