import { join } from "node:path";
import type { ContainerAccess } from "#core/containers";
import { type Isolation, type IsolationOptions, openIsolation } from "#core/isolation";
import type { Stats } from "#core/stats";
import type { Foundation } from "../foundation.ts";
import type { Settings } from "../settings/schema.ts";
import { pending } from "./pending.ts";

export function isolationOptionsOf(settings: Settings): IsolationOptions {
  const driverOption = settings["exec-opts"].at(-1);
  return {
    runFolder: settings["exec-root"],
    scriptFolder: join(settings["data-root"], "runtimes"),
    cgroupDriver: driverOption === undefined ? undefined : /systemd/i.test(driverOption) ? "systemd" : "cgroupfs",
    cgroupParent: settings["cgroup-parent"],
    cgroupnsMode: settings["default-cgroupns-mode"],
    ipcMode: settings["default-ipc-mode"],
    shmSize: settings["default-shm-size"],
    ulimits: Object.entries(settings["default-ulimits"]).map(([Name, { soft, hard }]) => ({
      Name,
      Soft: soft,
      Hard: hard,
    })),
    realtime: { period: settings["cpu-rt-period"], runtime: settings["cpu-rt-runtime"] },
    runtimes: settings.runtimes,
    defaultRuntime: settings["default-runtime"],
    noPivotRoot: Boolean(process.env.DOCKER_RAMDISK),
    init: settings.init,
    initPath: settings["init-path"],
    seccompProfile: settings["seccomp-profile"] || "builtin",
    noNewPrivileges: settings["no-new-privileges"],
  };
}

export function wireIsolation({ settings }: Foundation): Promise<Isolation> {
  return openIsolation(() => isolationOptionsOf(settings()));
}

export function wireStats(
  _foundation: Foundation,
  _uses: { containers: ContainerAccess; isolation: Isolation },
): Stats {
  return pending("stats");
}
