import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { withContext } from "#core/lib/errors";
import type { IsolationOptions } from "../options.ts";
import type { Cgroup } from "./layout.ts";

/** A cgroup can have real-time CPU only out of its parent's, so every ancestor is given the daemon's budget. */
export async function grantRealtimeBudget(cgroup: Cgroup, { period, runtime }: IsolationOptions["realtime"]) {
  let folder = cgroup.layout.mounts.get("cpu");
  if (!folder || !(period || runtime)) return;
  try {
    for (const name of dirname(cgroup.path).split("/").filter(Boolean)) {
      folder = join(folder, name);
      await mkdir(folder, { recursive: true });
      if (period) await writeFile(join(folder, "cpu.rt_period_us"), `${period}`);
      if (runtime) await writeFile(join(folder, "cpu.rt_runtime_us"), `${runtime}`);
    }
  } catch (error) {
    throw withContext("cannot give the parent cgroup its cpu-rt-period and cpu-rt-runtime", error);
  }
}
