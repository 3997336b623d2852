// Runs runc or crun as a command of the daemon's, for a process that need not outlast it. That takes less than half the
// time of a task of containerd.
import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { join } from "node:path";
import type { OciRuntime } from "#core/containerd";
import { settlesWithin, unlessAborted } from "#core/lib/concurrency";
import { ignoreCodes, systemError } from "#core/lib/errors";
import { exists, readdir, readFile, writeFile } from "#core/lib/fs";
import { openFifoForChild } from "#core/linux/fifo";
import { endedPipe } from "#core/linux/pipes";
import { findProgram } from "#core/linux/processes";
import { runsSelinux } from "#core/linux/selinux";
import type { Launch } from "./contract.ts";

/** Any other program may rely on the calls that the shim makes: NVIDIA's runtime, for one, acts only on `create`. */
const PROGRAMS = ["runc", "crun"];
const KILL_AGAIN_MS = 100;
const KILL_DEADLINE_MS = 10_000;
const EXIT_BY_SIGNAL = 128;

export interface BundleRun extends Launch {
  id: string;
  /** A folder for the spec and the runtime's state, which the caller removes. */
  bundle: string;
  /** FIFOs that are being read. */
  output: { stdout: string; stderr: string };
}

/** Under SELinux the runtime gets its rights from the domain that calls it, and policies are written for containerd's. */
export const canRunAsCommand = ({ options }: OciRuntime): boolean =>
  options !== undefined &&
  PROGRAMS.includes(options.binaryName) &&
  findProgram(options.binaryName) !== undefined &&
  !runsSelinux();

/** Gives the exit code. When this settles, the container is gone. */
export async function runBundle(run: BundleRun, signal: AbortSignal): Promise<number> {
  const { id, bundle, spec, runtime } = run;
  const { binaryName: program = "runc", systemdCgroup, noPivotRoot } = runtime.options ?? {};
  const [log, pidFile] = [join(bundle, "runtime.log"), join(bundle, "pid")];
  await writeFile(join(bundle, "config.json"), JSON.stringify(spec), { mode: 0o600 });
  signal.throwIfAborted();
  const global = ["--log", log, "--log-format", "json", ...(systemdCgroup ? ["--systemd-cgroup"] : [])];
  const flags = ["--bundle", bundle, "--pid-file", pidFile, ...(noPivotRoot ? ["--no-pivot"] : [])];
  const child = spawnWithOutput(program, run, [...global, "run", ...flags, id]);
  const exited = once(child, "exit");
  try {
    await unlessAborted(exited, signal);
  } catch (error) {
    if (child.pid) await kill(child, exited, () => runCommand(program, bundle, ["kill", id, "KILL"]));
    throw error;
  } finally {
    // A runtime that exits by itself has deleted its container.
    if (child.signalCode) await deleteContainersIn(bundle);
  }
  if (child.signalCode) return EXIT_BY_SIGNAL + constants.signals[child.signalCode];
  if (child.exitCode === 0 || (await exists(pidFile))) return child.exitCode ?? 0;
  throw systemError(`OCI runtime create failed: ${(await lastMessageIn(log)) ?? `exit code ${child.exitCode}`}`);
}

/** Kills and deletes what a runtime still holds in a bundle, and gives the IDs. */
export async function deleteContainersIn(bundle: string): Promise<string[]> {
  const ids: string[] = [];
  for (const program of PROGRAMS) {
    const names = (await readdir(join(bundle, program)).catch(ignoreCodes("ENOENT", "ENOTDIR"))) ?? [];
    for (const id of names.filter((name) => !name.startsWith("."))) {
      await runCommand(program, bundle, ["delete", "--force", id]);
      ids.push(id);
    }
  }
  return ids;
}

function spawnWithOutput(program: string, { bundle, output }: BundleRun, args: string[]): ChildProcess {
  // An old crun would give the host's /dev/null to the container's user.
  using stdin = endedPipe();
  using stdout = openFifoForChild(output.stdout);
  using stderr = openFifoForChild(output.stderr);
  return spawnRuntime(program, bundle, args, [stdin.fd, stdout.fd, stderr.fd]);
}

/** It gets none of the daemon's variables, since it would act on those of systemd, and none of its terminal's signals. */
const spawnRuntime = (program: string, bundle: string, args: string[], stdio: SpawnOptions["stdio"]) =>
  spawn(program, ["--root", join(bundle, program), ...args], {
    stdio,
    env: { PATH: process.env.PATH },
    detached: true,
  });

/** Its exit code tells nothing, since the container may not exist yet or any more. */
async function runCommand(program: string, bundle: string, args: string[]): Promise<void> {
  const child = spawnRuntime(program, bundle, args, "ignore");
  if (await settlesWithin(once(child, "exit"), KILL_DEADLINE_MS)) return;
  child.kill("SIGKILL");
  throw systemError(`${program} ${args[0]} did not finish`);
}

/** A signal is lost while the container is being created. The runtime is killed last, since it does the cleaning up. */
async function kill(runtime: ChildProcess, exited: Promise<unknown>, signalContainer: () => Promise<void>) {
  for (const deadline = Date.now() + KILL_DEADLINE_MS; Date.now() < deadline; ) {
    await signalContainer();
    if (await settlesWithin(exited, KILL_AGAIN_MS)) return;
  }
  runtime.kill("SIGKILL");
  if (!(await settlesWithin(exited, KILL_DEADLINE_MS))) throw systemError("the runtime survived SIGKILL");
}

async function lastMessageIn(log: string): Promise<string | undefined> {
  const line = (await readFile(log, "utf8").catch(ignoreCodes("ENOENT")))?.trim().split("\n").at(-1);
  try {
    return String(JSON.parse(line ?? "").msg);
  } catch {
    return line || undefined;
  }
}
