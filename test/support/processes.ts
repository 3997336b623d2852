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

/** The pids of an exec root's standby and its shell, or of the one among them that has `word` as an argument. */
export const standbyProcesses = (execRoot, word = `${execRoot}/standby`) =>
  readdirSync("/proc").filter((pid) => {
    try {
      const words = readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0");
      return words.includes(word) && words.includes(`${execRoot}/standby`);
    } catch {
      return false;
    }
  });
