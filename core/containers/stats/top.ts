import { execFile } from "node:child_process";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import type { ProcessTable } from "#core/api/stats";
import { hasCode, ignoreCodes, invalid, messageOf, systemError } from "#core/lib/errors";
import type { Cgroup } from "#core/oci";

const PS_LIMITS = { timeout: 30_000, killSignal: "SIGKILL", maxBuffer: 64 << 20 } as const;
const GONE = ignoreCodes("ENOENT", "ENODEV", "ENOTSUP", "EOPNOTSUPP");

/** Also those in cgroups that the container has made below its own. */
async function pidsIn(folder: string): Promise<string[]> {
  const own = (await readFile(join(folder, "cgroup.procs"), "utf8").catch(GONE))?.match(/\d+/g) ?? [];
  const pids: string[][] = [own];
  for (const entry of (await readdir(folder, { withFileTypes: true }).catch(GONE)) ?? []) {
    if (entry.isDirectory()) pids.push(await pidsIn(join(folder, entry.name)));
  }
  return pids.flat();
}

async function ps(args: string[]): Promise<string> {
  try {
    // A width in the daemon's environment would cut commands short.
    const env = { ...process.env, COLUMNS: undefined };
    return (await promisify(execFile)("ps", args, { ...PS_LIMITS, env })).stdout;
  } catch (error) {
    if (hasCode(error, "ENOENT")) throw systemError("top needs the ps program on the host: install procps");
    const { stdout = "", stderr = "", code } = error as { stdout?: string; stderr?: string; code?: unknown };
    // ps also fails, with only its heading, when the processes have just ended.
    if (code === 1 && stdout && !stderr) return stdout;
    throw systemError(`ps: ${stderr.split("\n", 1)[0] || messageOf(error)}`);
  }
}

/** Keeps the rows of `pids`. The last column takes whatever words are left, since commands hold spaces. */
export function parseProcessTable(output: string, pids: ReadonlySet<string>): ProcessTable {
  const [Titles = [], ...rows] = output.split("\n").map((line): string[] => line.match(/[^ \t\r\f]+/g) ?? []);
  const pidColumn = Titles.indexOf("PID");
  if (pidColumn < 0) throw systemError("Couldn't find PID field in ps output");
  const last = Titles.length - 1;
  const Processes: string[][] = [];
  let ours = false;
  for (const words of rows) {
    const pid = words[pidColumn];
    if (pid === undefined) continue;
    // A thread has a dash, and follows its process.
    if (pid !== "-") ours = pids.has(pid);
    if (ours) Processes.push([...words.slice(0, last), words.slice(last).join(" ")]);
  }
  return { Titles, Processes };
}

/** Lists a cgroup's processes with the host's `ps`, so that every option that users know from it works. */
export async function listProcesses(cgroup: Cgroup, psArgs: string): Promise<ProcessTable> {
  // Another column under that title would let the rows of the host's processes through.
  for (const [, column, title] of psArgs.matchAll(/(\w*)=\s*(PID[^\s,]*)/g)) {
    if (!/^o?pid$/.test(column ?? "")) throw invalid(`specifying "${column}=${title}" is not allowed`);
  }
  if (psArgs.includes("\0")) throw invalid("ps_args cannot contain a NUL byte");
  const args = psArgs.match(/\S+/g) ?? ["-ef"];
  const folder = cgroup.folderFor("devices");
  const pids = folder ? await pidsIn(folder) : [];
  // Naming the processes spares ps reading all the host's, but does not go with options that sort or select.
  const output = await ps([...args, `-q${pids.join(",")}`]).catch(() => ps(args));
  return parseProcessTable(output, new Set(pids));
}
