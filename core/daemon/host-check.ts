import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { release } from "node:os";
import { systemError } from "#core/lib/errors";
import { isOlder } from "#core/lib/versions";
import { findProgram } from "#core/linux/processes";
import type { Settings } from "./settings/schema.ts";

/** The launcher checks the C library, since without it none of this runs. */
export const OLDEST = {
  /** The first to have openat2, which confines file access to a container's root. */
  kernel: "5.6",
  containerd: "1.6",
  /** 0.9.8 cannot declare the maps of published ports. */
  nft: "1.0.2",
};
const SYSTEM_FOLDERS = ["/usr/local/sbin", "/usr/sbin", "/sbin"];

type Need = [met: boolean, lack: string];

/** Throws with everything that this host lacks, so that one round of installing is enough. */
export function checkHost(settings: Settings): void {
  // `su` and cron leave these out of PATH.
  process.env.PATH = [...new Set([...(process.env.PATH ?? "/usr/bin:/bin").split(":"), ...SYSTEM_FOLDERS])].join(":");

  const kernel = release();
  const has = (program: string) => findProgram(program) !== undefined;
  const ownContainerd = !settings.containerd;
  refuseUnlessMet([
    [process.getuid?.() === 0, "root: run it with sudo"],
    versionNeed("Linux", kernel, OLDEST.kernel),
    [
      // Where the kernel has modules, the first mount loads it.
      /\boverlay$/m.test(readFileSync("/proc/filesystems", "utf8")) || existsSync(`/lib/modules/${kernel}`),
      "a kernel with overlayfs",
    ],
    [/ cgroup2? /.test(readFileSync("/proc/self/mounts", "utf8")), "cgroups mounted at /sys/fs/cgroup"],
    [!ownContainerd || has("containerd"), "containerd on PATH (package containerd)"],
    [!ownContainerd || has("containerd-shim-runc-v2"), "containerd-shim-runc-v2 on PATH (package containerd)"],
    [has("crun") || has("runc"), "crun or runc on PATH (package runc)"],
    [!settings.iptables || has("nft"), "nft on PATH (package nftables)"],
    versionNeed("nftables", settings.iptables ? nftVersion() : "", OLDEST.nft),
  ]);
}

/** containerd tells its version once it is connected, which is quicker than asking its program. */
export function checkContainerd(version: string): void {
  refuseUnlessMet([versionNeed("containerd", version, OLDEST.containerd)]);
}

function nftVersion(): string {
  const { stdout } = spawnSync("nft", ["--version"], { encoding: "utf8", timeout: 5000 });
  return /\d+\.[\d.]+/.exec(stdout ?? "")?.[0] ?? "";
}

function versionNeed(name: string, found: string, oldest: string): Need {
  return [!isOlder(found, oldest), `${name} ${oldest} or later, not ${found}`];
}

function refuseUnlessMet(needs: Need[]): void {
  const lacks = needs.filter(([met]) => !met).map(([, lack]) => `\n  - ${lack}`);
  if (lacks.length > 0) throw systemError(`cannot run on this host, because it needs:${lacks.join("")}`);
}
