// RUN steps as tasks of containerd, for the runtimes that cannot be run as a command.
import type { HostConfig } from "#core/api/host-config";
import type { Exit, SpecProcess, Stdio, Task, Tasks } from "#core/containerd";
import { unlessAborted } from "#core/lib/concurrency";
import { ignoreKind } from "#core/lib/errors";
import { SIGKILL } from "#core/linux/signals";
import type { Isolation, Labels, Launch, ProcessRequest } from "#core/oci";
import type { BuildJob } from "../job.ts";

const OWNER = "build";
/** Named, so that the runtime gets pipes: an old crun would change the owner of the host's /dev/null. */
const DISCARDED_OUTPUT = { stdout: "/dev/null", stderr: "/dev/null", terminal: false };
/** The runtime looks the command up even if it never starts it. */
const isPath = (variable: string) => variable.startsWith("PATH=");

export interface TaskDeps {
  tasks: Tasks;
  isolation: Isolation;
}

interface StepTask extends Launch {
  id: string;
  output: { stdout: string; stderr: string };
  /** Resolves once the output is passed on. */
  forwarded: Promise<unknown>;
  /** Runs in place of the spec's process. containerd keeps a container's spec in its database, but not an added process. */
  withSecrets?: { hostConfig: HostConfig; process: ProcessRequest; labels?: Labels };
}

export async function sweepTasks(deps: TaskDeps): Promise<void> {
  for (const { id } of await deps.tasks.list(OWNER)) await remove(deps, id);
}

const remove = ({ tasks, isolation }: TaskDeps, id: string) => tasks.remove(id).finally(() => isolation.release(id));

/** Gives the exit code. When this settles, the process is gone. */
export async function runAsTask(deps: TaskDeps, job: BuildJob, step: StepTask): Promise<number> {
  const { tasks, isolation } = deps;
  const { id, spec, runtime, withSecrets } = step;
  const stdio = { ...step.output, terminal: false };
  try {
    job.signal.throwIfAborted();
    const stored = withSecrets
      ? {
          spec: { ...spec, process: { ...spec.process, env: spec.process.env.filter(isPath) } },
          stdio: DISCARDED_OUTPUT,
        }
      : { spec, stdio };
    const task = await tasks.create({ id, owner: OWNER, runtime, ...stored });
    let exited = task.exited;
    if (withSecrets) {
      const added = await isolation.execProcess({ ...withSecrets, containerPid: task.pid, privileged: false });
      exited = runInPlaceOf(task, added, isolation.execStdio(withSecrets.hostConfig, added, stdio));
    } else await task.start();
    const [{ code }] = await unlessAborted(Promise.all([exited, step.forwarded]), job.signal);
    // Nothing can write to the files any more, so the next step need not wait for this.
    job.inBackground("delete a step's task", remove(deps, id));
    return code;
  } catch (error) {
    // The FIFOs are still being read, or the shim would hold this up to pass on the last output.
    await remove(deps, id);
    throw error;
  }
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
