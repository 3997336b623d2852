import type { Duplex } from "node:stream";
import type { ExecConfig, ExecInspect } from "#core/api/exec";
import { conflict, ignoreKind, invalid, messageOf, notFound } from "#core/lib/errors";
import { randomId } from "#core/lib/ids";
import type { OutputListener } from "#core/logs";
import type { Attachment } from "../attach/attach.ts";
import { AttachWriter } from "../attach/attach-writer.ts";
import { parseDetachKeys } from "../attach/detach-keys.ts";
import { forwardInput } from "../attach/forward-input.ts";
import type { ContainerCatalog } from "../catalog.ts";
import { checkProcess, environmentOf } from "../config.ts";
import { type ContainerDeps, emitEvent } from "../deps.ts";
import type { Lifecycle } from "../lifecycle.ts";
import type { RunningTask } from "../runs.ts";
import { explainStartFailure } from "../start-errors.ts";
import { requireRun } from "../updates.ts";
import { type StartedExec, startExec } from "./exec-process.ts";

/** How long a finished exec can still be inspected. */
const KEEP_FINISHED_MS = 5 * 60_000;
const CANNOT_RUN = 126;

interface Exec {
  readonly id: string;
  readonly containerId: string;
  readonly config: ExecConfig;
  /** Set from the moment that it is asked to start. */
  started?: Promise<StartedExec>;
  isClaimed: boolean;
  pid: number;
  exitCode: number | null;
}

interface Deps extends Pick<ContainerDeps, "isolation" | "events" | "runFolder" | "log"> {
  catalog: ContainerCatalog;
  lifecycle: Lifecycle;
}

/** Processes that are added to running containers. They are kept in memory only. */
export class Execs {
  readonly #deps: Deps;
  readonly #byId = new Map<string, Exec>();
  readonly #unfinished = new Map<string, Set<Exec>>();

  constructor(deps: Deps) {
    this.#deps = deps;
    deps.lifecycle.on("running", ({ id, finished }) => {
      const execs = new Set<Exec>();
      this.#unfinished.set(id, execs);
      void finished.promise.then(() => {
        if (this.#unfinished.get(id) === execs) this.#unfinished.delete(id);
        for (const exec of execs) {
          // It belongs to this run, and must not start in a later one.
          if (!exec.isClaimed) this.#byId.delete(exec.id);
          else if (!exec.started) this.#forgetLater(exec);
        }
      });
    });
  }

  async create(reference: string, given: ExecConfig): Promise<string> {
    if (given.Cmd.length === 0) throw invalid("No exec command specified");
    const container = this.#deps.catalog.get(reference);
    const { task } = this.#requireUsable(container.id);
    checkProcess({ command: given.Cmd, env: given.Env, workingDir: given.WorkingDir, user: given.User });
    parseDetachKeys(given.DetachKeys);

    if (given.User) {
      // An unknown user is refused now, while there is still a status to say it with.
      const process = { args: given.Cmd, env: [], cwd: "", user: given.User, terminal: false };
      await this.#deps.isolation.execProcess({
        hostConfig: container.hostConfig,
        labels: container.selinuxLabels,
        containerPid: task.pid,
        privileged: false,
        process,
      });
      this.#requireUsable(container.id);
    }

    const { User, WorkingDir } = container.config;
    const config = { ...given, User: given.User || User, WorkingDir: given.WorkingDir || WorkingDir };
    const exec: Exec = { id: randomId(), containerId: container.id, config, isClaimed: false, pid: 0, exitCode: null };
    this.#byId.set(exec.id, exec);
    this.#unfinished.get(container.id)?.add(exec);
    this.#emit(exec, `exec_create: ${describeCommand(config.Cmd)}`);
    return exec.id;
  }

  /** Resolves once the process has started. */
  async startDetached(id: string, consoleSize?: number[]): Promise<void> {
    await this.#start(this.#claim(id), { hasInput: false, consoleSize });
  }

  /** Checks now that the exec can start, and starts it when the connection is served. */
  attach(id: string, options: { terminal: boolean; consoleSize?: number[] }): Attachment {
    const framed = !options.terminal;
    const refusal = this.#refusalOfSecondStart(id);
    // Compose and Watchtower start an exec again after attaching to it, and give up unless that is answered with success.
    if (refusal) return { framed, serve: async (connection) => sendNotice(connection, framed, refusal) };
    const exec = this.#claim(id);
    return { framed, serve: (connection) => this.#serve(exec, connection, framed, options.consoleSize) };
  }

  /** Starts an exec for the daemon's own use. It is forgotten as soon as it has finished. */
  async startInternal(id: string, output: OutputListener): Promise<StartedExec> {
    const started = this.#start(this.#claim(id), { hasInput: false, output });
    const forget = () => this.#byId.delete(id);
    // The caller gets any failure through `started`.
    void started.then(({ finished }) => finished).then(forget, forget);
    return started;
  }

  async resize(id: string, rows: number, columns: number): Promise<void> {
    requireRun(this.#deps.lifecycle, this.#deps.catalog.get(this.#get(id).containerId));
    const started = await this.#startedProcess(id);
    await started?.process.resize(rows, columns).catch(ignoreKind("notFound"));
  }

  async kill(id: string, signal: number): Promise<void> {
    const started = await this.#startedProcess(id);
    if (!started) throw conflict(`exec ${id} is not running`);
    await started.process.signal(signal).catch(ignoreKind("notFound"));
  }

  inspect(id: string): ExecInspect {
    const { containerId, config, started, pid, exitCode } = this.#get(id);
    const [entrypoint = "", ...args] = config.Cmd;
    return {
      ID: id,
      Running: started !== undefined && exitCode === null,
      ExitCode: exitCode,
      ProcessConfig: {
        tty: config.Tty,
        entrypoint,
        arguments: args,
        privileged: config.Privileged,
        user: config.User || undefined,
      },
      OpenStdin: config.AttachStdin,
      OpenStderr: config.AttachStderr,
      OpenStdout: config.AttachStdout,
      CanRemove: false,
      ContainerID: containerId,
      DetachKeys: config.DetachKeys ? parseDetachKeys(config.DetachKeys).toString("base64") : "",
      Pid: pid,
    };
  }

  unfinishedIn(containerId: string): string[] {
    return Array.from(this.#unfinished.get(containerId) ?? [], ({ id }) => id);
  }

  #get(id: string): Exec {
    const exec = this.#byId.get(id);
    if (!exec || !this.#deps.catalog.find(exec.containerId)) throw notFound(`No such exec instance: ${id}`);
    return exec;
  }

  #requireUsable(containerId: string): RunningTask {
    const container = this.#deps.catalog.get(containerId);
    if (container.state.status === "paused") {
      throw conflict(`Container ${containerId} is paused, unpause the container before exec`);
    }
    return requireRun(this.#deps.lifecycle, container);
  }

  /** Throws if its container cannot take an exec now. */
  #refusalOfSecondStart(id: string): string | undefined {
    const { containerId, exitCode, isClaimed } = this.#get(id);
    this.#requireUsable(containerId);
    if (!isClaimed) return undefined;
    return `exec command ${id} ${exitCode === null ? "is already running" : "has already run"}`;
  }

  #claim(id: string): Exec {
    const refusal = this.#refusalOfSecondStart(id);
    if (refusal) throw conflict(refusal);
    const exec = this.#get(id);
    exec.isClaimed = true;
    return exec;
  }

  /** Clients resize as soon as they have the connection, which is before the process exists. */
  async #startedProcess(id: string): Promise<StartedExec | undefined> {
    const exec = this.#get(id);
    if (!exec.isClaimed) throw conflict(`exec ${id} has not been started`);
    // Whoever asked for the start is told why it failed.
    const started = await exec.started?.catch(() => undefined);
    return exec.exitCode === null ? started : undefined;
  }

  async #serve(exec: Exec, connection: Duplex, framed: boolean, consoleSize?: number[]): Promise<void> {
    const { AttachStdin, AttachStdout, AttachStderr, DetachKeys, Tty } = exec.config;
    const writer = new AttachWriter(connection, { stdout: AttachStdout, stderr: AttachStderr, framed });
    const output: OutputListener = (stream, chunk) => writer.send(stream, chunk);
    let started: StartedExec;
    try {
      started = await this.#start(exec, { hasInput: AttachStdin, output, consoleSize });
    } catch (error) {
      return sendNotice(connection, framed, `OCI runtime exec failed: ${messageOf(error)}`);
    }

    const { input, process, finished } = started;
    const typing = async () => {
      if (!input) return connection.resume() && finished;
      const outcome = await forwardInput(
        connection,
        (bytes) => input.write(bytes),
        Tty ? parseDetachKeys(DetachKeys) : undefined,
      );
      if (outcome === "detached") return this.#emit(exec, "exec_detach");
      // Closing a terminal's input would cut its output off as well.
      if (!Tty) await input.end(process);
      return finished;
    };
    await Promise.race([finished, typing()]);
  }

  #start(exec: Exec, io: { hasInput: boolean; output?: OutputListener; consoleSize?: number[] }): Promise<StartedExec> {
    const { id, containerId, config } = exec;
    const launch = async (): Promise<StartedExec> => {
      const { task, linkEnv } = this.#requireUsable(containerId);
      const container = this.#deps.catalog.get(containerId);
      this.#emit(exec, `exec_start: ${describeCommand(config.Cmd)}`);
      const started = await startExec(this.#deps, {
        ...io,
        id,
        task,
        hostConfig: container.hostConfig,
        labels: container.selinuxLabels,
        containerPid: task.pid,
        privileged: config.Privileged,
        process: {
          args: config.Cmd,
          env: environmentOf(container.config.Hostname, config.Tty, linkEnv, container.config.Env, config.Env),
          cwd: config.WorkingDir,
          user: config.User,
          terminal: config.Tty,
          consoleSize: io.consoleSize ?? config.ConsoleSize,
        },
      });
      exec.pid = started.process.pid;
      return { ...started, finished: started.finished.then((code) => this.#finish(exec, code)) };
    };
    const guarded = async () => this.#requireUsable(containerId).pauseExecLock.runExecStart(launch);
    exec.started = guarded().catch((failure: unknown) => {
      const { exitCode, error } = explainStartFailure(failure, config.Cmd[0] ?? "");
      this.#finish(exec, exitCode === 127 ? exitCode : CANNOT_RUN);
      throw error;
    });
    return exec.started;
  }

  #finish(exec: Exec, exitCode: number): number {
    exec.exitCode = exitCode;
    // Lets go of the connection and the FIFOs, which the record would otherwise keep alive.
    exec.started = undefined;
    this.#forgetLater(exec);
    this.#emit(exec, "exec_die", { exitCode: `${exitCode}` });
    return exitCode;
  }

  #forgetLater({ id, containerId }: Exec): void {
    const exec = this.#byId.get(id);
    if (exec) this.#unfinished.get(containerId)?.delete(exec);
    setTimeout(() => this.#byId.delete(id), KEEP_FINISHED_MS).unref();
  }

  #emit({ id, containerId }: Exec, action: string, attributes?: Record<string, string>): void {
    const container = this.#deps.catalog.find(containerId);
    if (container) emitEvent(this.#deps.events, container, action, { execID: id, ...attributes });
  }
}

/** Once the status has been sent, the stream is the only place left for the reason of a failure. */
function sendNotice(connection: Duplex, framed: boolean, text: string): void {
  void new AttachWriter(connection, { stdout: true, stderr: false, framed }).send("stdout", Buffer.from(`${text}\r\n`));
}

/** dockerd leaves a space after a command without arguments, and clients match on the whole action. */
const describeCommand = ([program, ...args]: string[]) => `${program} ${args.join(" ")}`;
