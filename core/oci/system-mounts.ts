import { existsSync, readdirSync } from "node:fs";
import type { OciMount } from "#core/mounts";

const INERT = ["nosuid", "noexec", "nodev"];
const CPUS = "/sys/devices/system/cpu";

export const READONLY_PATHS = ["/proc/bus", "/proc/fs", "/proc/irq", "/proc/sys", "/proc/sysrq-trigger"];

/** What tells a container about the host's memory, keys and hardware, or lets it time other work. */
export function defaultMaskedPaths(): string[] {
  const inProc = "asound acpi interrupts kcore keys latency_stats timer_list timer_stats sched_debug scsi".split(" ");
  const throttles = (existsSync(CPUS) ? readdirSync(CPUS) : [])
    .filter((name) => /^cpu\d+$/.test(name))
    .map((name) => `${CPUS}/${name}/thermal_throttle`);
  return [
    ...inProc.map((name) => `/proc/${name}`),
    "/sys/firmware",
    "/sys/devices/virtual/powercap",
    ...throttles.filter((path) => existsSync(path)),
  ];
}

export const bindMount = (destination: string, source: string, ...options: string[]): OciMount => ({
  destination,
  type: "bind",
  source,
  options: ["rbind", "rprivate", ...options],
});

export const kernelMount = (destination: string, type: string, ...options: string[]): OciMount => ({
  destination,
  type,
  source: type,
  options,
});

export function kernelMounts(writable: { sys: boolean; cgroups: boolean }): OciMount[] {
  return [
    kernelMount("/proc", "proc", ...INERT),
    kernelMount("/dev", "tmpfs", "nosuid", "strictatime", "mode=755", "size=65536k"),
    kernelMount("/dev/pts", "devpts", "nosuid", "noexec", "newinstance", "ptmxmode=0666", "mode=0620", "gid=5"),
    kernelMount("/dev/mqueue", "mqueue", ...INERT),
    kernelMount("/sys", "sysfs", ...INERT, writable.sys ? "rw" : "ro"),
    kernelMount("/sys/fs/cgroup", "cgroup", ...INERT, writable.cgroups ? "rw" : "ro"),
  ];
}

export const privateShm = (size: number): OciMount => ({
  ...kernelMount("/dev/shm", "tmpfs", ...INERT, "mode=1777", `size=${size}`),
  source: "shm",
});

/** A mount of the user's replaces ours at the same place, and one on /dev all of ours below it. */
export function mergeMounts(system: readonly OciMount[], given: readonly OciMount[]): OciMount[] {
  const taken = new Set(given.map(({ destination }) => destination));
  const replaced = (path: string) => taken.has(path) || (taken.has("/dev") && path.startsWith("/dev/"));
  return [...system.filter(({ destination }) => !replaced(destination)), ...given];
}
