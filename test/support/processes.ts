import { readdirSync, readFileSync, readlinkSync } from "node:fs";

/** What a process has open, or only what lies in `folder`. */
export const openFilesOf = (pid, folder = "") =>
  readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      const path = readlinkSync(`/proc/${pid}/fd/${fd}`);
      return path.startsWith(folder) ? [path] : [];
    } catch {
      return [];
    }
  });

/** A process's `VmRSS`, its peak `VmHWM`, or its proportional share `Pss`. */
export function megabytesOf(pid, field) {
  const text = readFileSync(`/proc/${pid}/${field === "Pss" ? "smaps_rollup" : "status"}`, "utf8");
  return new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(text)[1] / 1024;
}
