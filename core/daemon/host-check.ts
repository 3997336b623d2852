import { existsSync, readFileSync } from "node:fs";
import { release } from "node:os";
import { systemError } from "#core/lib/errors";
import { findProgram } from "#core/linux/processes";
import type { Settings } from "./settings/schema.ts";

/** The first to have openat2, which confines file access to a container's root. */
const OLDEST_KERNEL = [5, 6] as const;
const SYSTEM_FOLDERS = ["/usr/local/sbin", "/usr/sbin", "/sbin"];

/** Throws with everything that this host lacks, so that one round of installing is enough. */
export function checkHost(settings: Settings): void {
  // `su` and cron leave these out of PATH.
  process.env.PATH = [...new Set([...(process.env.PATH ?? "/usr/bin:/bin").split(":"), ...SYSTEM_FOLDERS])].join(":");

  const kernel = release();
  const [major = 0, minor = 0] = kernel.split(".").map((part) => Number.parseInt(part, 10));
  const has = (program: string) => findProgram(program) !== undefined;
  const ownContainerd = !settings.containerd;
  const needs: [met: boolean, lack: string][] = [
    [process.getuid?.() === 0, "root: run it with sudo"],
    [
      (major - OLDEST_KERNEL[0] || minor - OLDEST_KERNEL[1]) >= 0,
      `Linux ${OLDEST_KERNEL.join(".")} or later, not ${kernel}`,
    ],
    [
      // Where the kernel has modules, the first mount loads it.
      /\boverlay$/m.test(readFileSync("/proc/filesystems", "utf8")) || existsSync(`/lib/modules/${kernel}`),
      "a kernel with overlayfs",
    ],
    [/ cgroup2? /.test(readFileSync("/proc/self/mounts", "utf8")), "cgroups mounted at /sys/fs/cgroup"],
    [!ownContainerd || has("containerd"), "containerd on PATH (package containerd)"],
    [!ownContainerd || has("containerd-shim-runc-v2"), "containerd-shim-runc-v2 on PATH (package containerd)"],
    [has("crun") || has("runc"), "crun or runc on PATH (package crun)"],
    [!settings.iptables || has("nft"), "nft on PATH (package nftables)"],
  ];
  const lacks = needs.filter(([met]) => !met).map(([, lack]) => `\n  - ${lack}`);
  if (lacks.length > 0) throw systemError(`cannot run on this host, because it needs:${lacks.join("")}`);
}
