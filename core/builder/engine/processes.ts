import type { Socket } from "node:net";
import { join } from "node:path";
import { decode } from "#core/api/decode";
import { HostConfig } from "#core/api/host-config";
import { lazy, unlessAborted } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { copyFile, exists, mkdir, mkdtemp, readdir, rm } from "#core/lib/fs";
import { randomId } from "#core/lib/ids";
import { makeFifo, readFifo } from "#core/linux/fifo";
import type { OciMount } from "#core/mounts";
import type { BuildNetworking, Sandbox } from "#core/networks";
import { canRunAsCommand, deleteContainersIn, type Labels, type ProcessRequest, runBundle } from "#core/oci";
import type { BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BuildRequest } from "../request.ts";
import { bind } from "./run-mounts.ts";
import { runAsTask, sweepTasks, type TaskDeps } from "./step-tasks.ts";

/** Fixed, so that a step which records it gives the same files each time. */
const DEFAULT_HOSTNAME = "buildkitsandbox";
const STREAMS = ["stdout", "stderr"] as const;
const NAME_FILES = { hosts: "/etc/hosts", hostname: "/etc/hostname", resolvConf: "/etc/resolv.conf" } as const;
type NameFile = [name: keyof typeof NAME_FILES, destination: string];

/** To BuildKit, /etc/hostname is a file of the image like any other. */
export const nameFilesOf = ({ isClassic }: BuildRequest): NameFile[] =>
  (Object.entries(NAME_FILES) as NameFile[]).filter(([name]) => isClassic || name !== "hostname");

export const hostnameOf = ({ args, hostname }: BuildRequest): string | undefined =>
  args.get("BUILDKIT_SANDBOX_HOSTNAME") || hostname;

export interface ProcessDeps extends TaskDeps {
  networks: BuildNetworking;
  /** Below the exec root, which is in memory on most hosts. */
  runRoot: string;
}

interface ProcessLaunch {
  process: ProcessRequest;
  /** The process's environment must be kept off the disk. */
  hasSecrets: boolean;
  rootfs: string;
  mounts: readonly OciMount[];
  network: string;
  runFolder: string;
  progress: StepProgress;
}

/** While no build runs: ends the processes that a killed daemon left, and deletes their secrets. */
export async function sweepProcesses(deps: ProcessDeps): Promise<void> {
  const { isolation, runRoot } = deps;
  await mkdir(runRoot, { recursive: true, mode: 0o700 });
  const folders = (await readdir(runRoot)).map((name) => join(runRoot, name));
  // A shim lets its task go only once the output is read.
  using drains = new DisposableStack();
  for (const path of folders.flatMap((folder) => STREAMS.map((name) => join(folder, name)))) {
    if (await exists(path)) drains.adopt(readFifo(path).resume(), (fifo) => fifo.destroy());
  }
  await sweepTasks(deps);
  for (const folder of folders) {
    for (const id of await deleteContainersIn(folder)) await isolation.release(id);
    await rm(folder, { recursive: true, force: true });
  }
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

  /** For one step's spec, FIFOs, name files and secrets. */
  async runFolder(step: AsyncDisposableStack): Promise<string> {
    const path = await mkdtemp(`${this.#deps.runRoot}/`);
    step.defer(() => rm(path, { recursive: true, force: true }));
    return path;
  }

  /** Gives the exit code once all output is passed on. When this settles, the process is gone. */
  async run({ process, hasSecrets, rootfs, mounts, network, runFolder, progress }: ProcessLaunch): Promise<number> {
    const { isolation } = this.#deps;
    const { signal } = this.#job;
    const id = randomId();
    const { hostConfig, warnings } = await this.#validated();
    for (const warning of warnings.splice(0)) progress.warn(warning);
    using held = new DisposableStack();
    const sandbox = await this.#sandbox(network, held);
    const all = [...(await nameFileMounts(sandbox, runFolder, mounts, this.#request)), ...mounts];

    const output = { stdout: join(runFolder, "stdout"), stderr: join(runFolder, "stderr") };
    const forwarded = Promise.all(
      STREAMS.map((name) => {
        makeFifo(output[name]);
        const fifo = readFifo(output[name]);
        held.defer(() => fifo.destroy());
        return forwardOutput(fifo, name, progress);
      }),
    );
    // Its failure is thrown once the process is gone.
    forwarded.catch(() => {});
    const { labels } = this;
    const launch = await isolation
      .prepareLaunch({
        id,
        config: { Hostname: this.#hostname, Domainname: "" },
        hostConfig: { ...hostConfig, NetworkMode: network },
        process,
        rootfs,
        labels,
        mounts: all.sort((one, other) => one.destination.length - other.destination.length),
        networkNamespace: sandbox.namespacePath,
        pidOf: () => 0,
      })
      .catch((error: unknown) => isolation.release(id).then(() => Promise.reject(error)));
    progress.running(id);
    if (!canRunAsCommand(launch.runtime)) {
      const withSecrets = hasSecrets ? { hostConfig, labels, process } : undefined;
      return await runAsTask(this.#deps, this.#job, { ...launch, id, output, forwarded, withSecrets });
    }
    try {
      const code = await runBundle({ ...launch, id, output, bundle: runFolder }, signal);
      await unlessAborted(forwarded, signal);
      return code;
    } finally {
      this.#job.inBackground("release a step's cgroup", isolation.release(id));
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

async function forwardOutput(fifo: Socket, name: "stdout" | "stderr", progress: StepProgress): Promise<void> {
  try {
    for await (const chunk of fifo) await progress.output(name, chunk);
  } catch (error) {
    // The FIFO is closed early when the step is given up.
    ignoreCodes("ERR_STREAM_PREMATURE_CLOSE")(error);
  }
}
