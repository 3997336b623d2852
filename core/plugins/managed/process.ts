import { once } from "node:events";
import { mkdirSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Task } from "#core/containerd";
import { settlesWithin } from "#core/lib/concurrency";
import { ignoreKind, systemError } from "#core/lib/errors";
import { SIGTERM } from "#core/linux/signals";
import { isWithin } from "#core/mounts";
import type { Peer } from "../active-plugin.ts";
import { Client } from "../client.ts";
import type { PluginsSetup } from "../contract.ts";
import { FIFOS, prepareLaunch } from "./launch.ts";
import { Output } from "./output.ts";
import type { Places } from "./paths.ts";
import type { PluginRecord } from "./record.ts";

export const TASK_OWNER = "plugins";
export const START_SECONDS = 30;
const STOP_GRACE_MS = 10_000;
const PROBE_PAUSE_MS = 20;

export interface InstanceUses extends Pick<PluginsSetup, "tasks" | "isolation" | "timeoutSeconds"> {
  places: Places;
  log: Logger;
}

/** One run of a managed plugin's process. */
export class Instance implements Peer {
  readonly client: Client;
  readonly fifos: Peer["fifos"];
  readonly #record: PluginRecord;
  readonly #uses: InstanceUses;
  readonly #socket: string;
  #output: Output | undefined;
  #task: Task | undefined;

  constructor(record: PluginRecord, uses: InstanceUses) {
    this.#record = record;
    this.#uses = uses;
    this.#socket = join(uses.places.sockets(record.id), record.config.Interface.Socket);
    const timeoutSeconds = () => record.timeoutSeconds ?? uses.timeoutSeconds();
    this.client = new Client(record.name, { socketPath: this.#socket }, timeoutSeconds);
    this.fifos = { host: uses.places.fifos(record.id), plugin: FIFOS };
  }

  place(given: string): { root: string; path: string } {
    const { places } = this.#uses;
    const { id, config } = this.#record;
    const path = resolve("/", given);
    const propagated = config.PropagatedMount && resolve(config.PropagatedMount);
    if (!propagated || !isWithin(path, propagated)) return { root: places.rootfs(this.#record), path };
    return { root: places.propagated(id), path: path.slice(propagated.length) || "/" };
  }

  /** Starts the process, unless an earlier daemon has, and gives it once it accepts connections. */
  async run(adopted: Task | undefined, signal: AbortSignal): Promise<Task> {
    const { places, log } = this.#uses;
    const { id, name, timeoutSeconds = START_SECONDS } = this.#record;
    // The shim of a task that is left over may still hold the FIFOs.
    if (!adopted) await this.#uses.tasks.remove(id);
    mkdirSync(places.run(id), { recursive: true, mode: 0o700 });
    const output = new Output(places.run(id), log.child({ plugin: name }));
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
        const words = await output.lastWords();
        throw systemError(`plugin ${name} exited with code ${exitCode} before it listened${words && `: ${words}`}`);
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
  async end({ gently }: { gently: boolean }): Promise<void> {
    using _output = this.#output;
    if (this.#task && gently) {
      await this.#task.signal(SIGTERM).catch(ignoreKind("notFound"));
      await settlesWithin(this.#task.exited, STOP_GRACE_MS);
    }
    await this.#uses.tasks.remove(this.#record.id);
  }

  async #launch({ stdio }: Output): Promise<Task> {
    const { tasks, places } = this.#uses;
    await using held = new AsyncDisposableStack();
    const launch = await prepareLaunch(this.#record, { isolation: await this.#uses.isolation, places }, held);
    rmSync(this.#socket, { force: true });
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
    return false;
  } finally {
    socket.destroy();
  }
}
