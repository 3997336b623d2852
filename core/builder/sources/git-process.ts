import { spawn } from "node:child_process";
import { once } from "node:events";
import { settlesWithin, unlessAborted } from "#core/lib/concurrency";
import { EngineError, systemError } from "#core/lib/errors";
import { readdir, readFile } from "#core/lib/fs";

const DEFAULT_SILENCE_SECONDS = 60;
const CHECKS_PER_TIMEOUT = 4;
const KEPT_OUTPUT = 2000;
const LAST_OUTPUT_MS = 1000;
const NOT_FOUND = 127;

/** Ends git's whole process group, ssh included, once its input closes: when git exits, we give up, or the daemon dies. */
const SUPERVISED = 'exec 3<&0 </dev/null; (read -r _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec git "$@" 3<&-';

/** git has stopped moving data, so another try would only wait again. */
export class GitStalled extends EngineError {
  constructor(seconds: number) {
    super("system", `the transfer is too slow: nothing was received for ${seconds} s`);
  }
}

/** Runs git to its end, and gives the last of what it printed. */
export async function runGit(
  args: readonly string[],
  { cwd, env, signal }: { cwd: string; env: NodeJS.ProcessEnv; signal: AbortSignal },
): Promise<{ succeeded: boolean; output: string }> {
  signal.throwIfAborted();
  const child = spawn("/bin/sh", ["-c", SUPERVISED, "sh", ...args], { cwd, env, detached: true });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text: string) => {
      output = (output + text).slice(-KEPT_OUTPUT);
    });
  }
  const closed = new Promise((resolve) => child.once("close", resolve));
  const exited = once(child, "exit");
  try {
    await whileActive(child.pid, unlessAborted(exited, signal));
  } finally {
    child.stdin.destroy();
    // A helper that has left the group, such as ssh's ControlMaster, keeps the pipes open.
    await settlesWithin(closed, LAST_OUTPUT_MS);
    for (const stream of [child.stdout, child.stderr]) stream.destroy();
  }
  if (child.exitCode === NOT_FOUND) throw systemError("git is not installed on the daemon's host");
  return { succeeded: child.exitCode === 0, output: output.trim() };
}

/** git has a timeout only for HTTP, and only once it is connected. Its setting for that counts here for every protocol. */
async function whileActive(group: number | undefined, work: Promise<unknown>): Promise<void> {
  const seconds = Number(process.env.GIT_HTTP_LOW_SPEED_TIME) || DEFAULT_SILENCE_SECONDS;
  let before = "";
  for (let quiet = 0; !(await settlesWithin(work, (seconds * 1000) / CHECKS_PER_TIMEOUT)); ) {
    const now = await ioCountersOf(group);
    quiet = now && now === before ? quiet + 1 : 0;
    if (quiet === CHECKS_PER_TIMEOUT) throw new GitStalled(seconds);
    before = now;
  }
  await work;
}

/** Changes whenever a process of the group reads or writes. Empty on a kernel that does not count. */
async function ioCountersOf(group: number | undefined): Promise<string> {
  // A process can exit at any moment.
  const read = (path: string) => readFile(path, "latin1").catch(() => "");
  let counters = "";
  for (const pid of (await readdir("/proc")).filter(Number)) {
    const stat = await read(`/proc/${pid}/stat`);
    const [, , itsGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    if (itsGroup === `${group}`) counters += (await read(`/proc/${pid}/io`)).split("\n", 2).join("");
  }
  return counters;
}
