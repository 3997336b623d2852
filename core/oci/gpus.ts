import type { HostConfig } from "#core/api/host-config";
import type { SpecHooks } from "#core/containerd";
import { invalid, systemError } from "#core/lib/errors";
import { findProgram } from "#core/linux/processes";

const HOOK = "nvidia-container-runtime-hook";
const DRIVER_FEATURES = ["compute", "compat32", "graphics", "utility", "video", "display"];
const OFFERED = new Set(["gpu", "nvidia", ...DRIVER_FEATURES]);

/** Serves `DeviceRequests` through NVIDIA's container toolkit, whose hook reads its orders from the environment. */
export function gpusFor(requests: HostConfig["DeviceRequests"]): { env: string[]; hooks?: SpecHooks } {
  if (!requests?.length) return { env: [] };
  const hook = findProgram(HOOK);
  const visible: string[] = [];
  const features = new Set<string>();
  for (const { Driver, Count, DeviceIDs, Capabilities } of requests) {
    if (Driver === "cdi") throw invalid(`CDI devices are not supported: ${DeviceIDs?.join(", ")}`);
    const wanted = Capabilities?.find((all) => all.every((name) => OFFERED.has(name)));
    if (!hook || !(Driver === "nvidia" || (Driver === "" && wanted))) {
      const sets = (Capabilities ?? []).map((all) => `[${all.join(" ")}]`).join(" ");
      throw systemError(`could not select device driver "${Driver}" with capabilities: [${sets}]`);
    }
    if (Count !== 0 && DeviceIDs?.length) throw invalid("cannot set both Count and DeviceIDs on device request");
    if (Count > 1024) throw invalid(`a device request cannot have a Count of ${Count}`);
    visible.push(...(Count < 0 ? ["all"] : Array.from({ length: Count }, (_, index) => `${index}`)));
    visible.push(...(DeviceIDs ?? []));
    for (const name of wanted ?? []) if (DRIVER_FEATURES.includes(name)) features.add(name);
  }
  return {
    env: [
      `NVIDIA_VISIBLE_DEVICES=${visible.includes("all") ? "all" : visible.join(",") || "void"}`,
      ...(features.size > 0 ? [`NVIDIA_DRIVER_CAPABILITIES=${[...features].join(",")}`] : []),
    ],
    hooks: hook
      ? { prestart: [{ path: hook, args: [HOOK, "prestart"], env: [`PATH=${process.env.PATH}`] }] }
      : undefined,
  };
}
