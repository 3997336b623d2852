import type { Socket } from "node:net";
import { join } from "node:path";
import { decode } from "#core/api/decode";
import { HostConfig } from "#core/api/host-config";
import type { Exit, SpecProcess, Stdio, Task, Tasks } from "#core/containerd";
import { lazy, unlessAborted } from "#core/lib/concurrency";
import { ignoreCodes, ignoreKind } from "#core/lib/errors";
import { copyFile, mkdir, mkdtemp, readdir, rm } from "#core/lib/fs";
import { randomId } from "#core/lib/ids";
import { makeFifo, readFifo } from "#core/linux/fifo";
import { SIGKILL } from "#core/linux/signals";
import type { OciMount } from "#core/mounts";
import type { BuildNetworking, Sandbox } from "#core/networks";
import type { Isolation, Labels, ProcessRequest } from "#core/oci";
import type { BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BuildRequest } from "../request.ts";
import { bind } from "./run-mounts.ts";

const OWNER = "build";
/** Fixed, so that a step which records it gives the same files each time. */
const DEFAULT_HOSTNAME = "buildkitsandbox";
/** Named, so that the runtime gets pipes: an old crun would change the owner of the host's /dev/null. */
const DISCARDED_OUTPUT = { stdout: "/dev/null", stderr: "/dev/null", terminal: false };
const NAME_FILES = { hosts: "/etc/hosts", hostname: "/etc/hostname", resolvConf: "/etc/resolv.conf" } as const;
type NameFile = [name: keyof typeof NAME_FILES, destination: string];

/** To BuildKit, /etc/hostname is a file of the image like any other. */
export const nameFilesOf = ({ isClassic }: BuildRequest): NameFile[] =>
  (Object.entries(NAME_FILES) as NameFile[]).filter(([name]) => isClassic || name !== "hostname");

export const hostnameOf = ({ args, hostname }: BuildRequest): string | undefined =>
  args.get("BUILDKIT_SANDBOX_HOSTNAME") || hostname;

export interface ProcessDeps {
  tasks: Tasks;
  isolation: Isolation;
  networks: BuildNetworking;
  /** Below the exec root, which is in memory on most hosts. */
  runRoot: string;
}

interface ProcessLaunch {
  process: ProcessRequest;
  /** Replaces the process's environment, and is kept off the disk. */
  envWithSecrets?: string[];
  rootfs: string;
  mounts: readonly OciMount[];
  network: string;
  runFolder: string;
  progress: StepProgress;
}

/** While no build runs: ends the processes that a killed daemon left, and deletes their secrets. */
export async function sweepProcesses({ tasks, isolation, runRoot }: ProcessDeps): Promise<void> {
  await mkdir(runRoot, { recursive: true, mode: 0o700 });
  // A shim lets its task go only once the output is read.
  using drains = new DisposableStack();
  for (const entry of await readdir(runRoot, { recursive: true, withFileTypes: true })) {
    if (entry.isFIFO()) drains.adopt(readFifo(join(entry.parentPath, entry.name)).resume(), (fifo) => fifo.destroy());
  }
  for (const { id } of await tasks.list(OWNER)) {
    await tasks.remove(id);
    await isolation.release(id);
  }
  for (const name of await readdir(runRoot)) await rm(join(runRoot, name), { recursive: true, force: true });
}

/** Runs the processes of one build's RUN steps. */
export class ProcessRunner {
  readonly #deps: ProcessDeps;
  readonly #job: BuildJob;
  readonly #request: BuildRequest;
  readonly #hostname: string;
  /** Making and deleting a network namespace costs more than a short step, so steps pass them on. By network mode. */
  readonly #idleSandboxes = new Map<string, Sandbox[]>();
  readonly #validated = lazy(() => this.#deps.isolation.validate(decode(HostConfig, this.#request.hostConfig)));
  #labels: Labels | undefined;

  constructor(deps: ProcessDeps, job: BuildJob, request: BuildRequest) {
    this.#deps = deps;
    this.#job = job;
    this.#request = request;
    this.#hostname = hostnameOf(request) || DEFAULT_HOSTNAME;
  }

  /** One pair of SELinux categories serves all the steps of a build. */
  get labels(): Labels | undefined {
    const { selinux } = this.#deps.isolation;
    if (selinux.enabled && !this.#labels) {
      this.#labels = selinux.assign(this.#job.id, decode(HostConfig, this.#request.hostConfig));
      this.#job.hold({ [Symbol.dispose]: () => selinux.release(this.#job.id) });
    }
    return this.#labels;
  }

  /** For one step's FIFOs, name files and secrets. */
  async runFolder(step: AsyncDisposableStack): Promise<string> {
    const path = await mkdtemp(`${this.#deps.runRoot}/`);
    step.defer(() => rm(path, { recursive: true, force: true }));
    return path;
  }

  /** Gives the exit code once all output is passed on. When this settles, the process is gone. */
  async run({ process, envWithSecrets, rootfs, mounts, network, runFolder, progress }: ProcessLaunch): Promise<number> {
    const { tasks, isolation } = this.#deps;
    const { signal } = this.#job;
    const id = randomId();
    const { hostConfig, warnings } = await this.#validated();
    for (const warning of warnings.splice(0)) progress.warn(warning);
    using held = new DisposableStack();
    const sandbox = await this.#sandbox(network, held);
    const all = [...(await nameFileMounts(sandbox, runFolder, mounts, this.#request)), ...mounts];

    const stdio = { stdout: join(runFolder, "stdout"), stderr: join(runFolder, "stderr"), terminal: false };
    const copying = (["stdout", "stderr"] as const).map((name) => {
      makeFifo(stdio[name]);
      const fifo = readFifo(stdio[name]);
      held.defer(() => fifo.destroy());
      return forwardOutput(fifo, name, progress);
    });
    const remove = () => tasks.remove(id).finally(() => isolation.release(id));
    try {
      const launch = await isolation.prepareLaunch({
        id,
        config: { Hostname: this.#hostname, Domainname: "" },
        hostConfig: { ...hostConfig, NetworkMode: network },
        process,
        rootfs,
        labels: this.labels,
        mounts: all.sort((one, other) => one.destination.length - other.destination.length),
        networkNamespace: sandbox.namespacePath,
        pidOf: () => 0,
      });
      signal.throwIfAborted();
      progress.running(id);
      const task = await tasks.create({
        id,
        owner: OWNER,
        stdio: envWithSecrets ? DISCARDED_OUTPUT : stdio,
        ...launch,
      });
      let exited = task.exited;
      if (envWithSecrets) {
        // containerd keeps a container's spec in its database, but not that of a process which is added to it.
        const request = {
          hostConfig,
          containerPid: task.pid,
          process: { ...process, env: envWithSecrets },
          privileged: false,
          labels: this.labels,
        };
        const spec = await isolation.execProcess(request);
        exited = runInPlaceOf(task, spec, isolation.execStdio(hostConfig, spec, stdio));
      } else await task.start();
      const [{ code }] = await unlessAborted(Promise.all([exited, ...copying]), signal);
      // Nothing can write to the files any more, so the next step need not wait for this.
      this.#job.inBackground("delete a step's task", remove());
      return code;
    } catch (error) {
      // The FIFOs are still being read, or the shim would hold this up to pass on the last output.
      await remove();
      throw error;
    }
  }

  async #sandbox(networkMode: string, held: DisposableStack): Promise<Sandbox> {
    const idle = this.#idleSandboxes.get(networkMode) ?? [];
    this.#idleSandboxes.set(networkMode, idle);
    const open = async () => {
      const folder = join(this.#job.scratch, `sandbox-${randomId()}`);
      const extraHosts = this.#request.hostConfig.ExtraHosts ?? [];
      return this.#job.hold(
        await this.#deps.networks.openSandbox({ networkMode, hostname: this.#hostname, extraHosts, folder }),
      );
    };
    return held.adopt(idle.pop() ?? (await open()), (sandbox) => idle.push(sandbox));
  }
}

/** Copies, so that what one step writes to them reaches neither the image nor the next step. */
function nameFileMounts(
  { files }: Sandbox,
  runFolder: string,
  mounts: readonly OciMount[],
  request: BuildRequest,
): Promise<OciMount[]> {
  const names = nameFilesOf(request).filter(([, path]) => !mounts.some(({ destination }) => destination === path));
  return Promise.all(
    names.map(async ([name, path]) => {
      await copyFile(files[name], join(runFolder, name));
      return bind(join(runFolder, name), path, false);
    }),
  );
}

/** The container's own process never starts. Killing it afterwards ends whatever the added one has left running. */
async function runInPlaceOf(task: Task, spec: SpecProcess, stdio: Stdio): Promise<Exit> {
  const added = await task.exec("step", spec, stdio);
  await added.start();
  const exit = await added.exited;
  await task.signal(SIGKILL).catch(ignoreKind("notFound"));
  await task.exited;
  return exit;
}

async function forwardOutput(fifo: Socket, name: "stdout" | "stderr", progress: StepProgress): Promise<void> {
  try {
    for await (const chunk of fifo) await progress.output(name, chunk);
  } catch (error) {
    // The FIFO is closed early when the step is given up.
    ignoreCodes("ERR_STREAM_PREMATURE_CLOSE")(error);
  }
}
