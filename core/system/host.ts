import { readdirSync, readFileSync, statfsSync } from "node:fs";
import { availableParallelism, hostname, machine, release, totalmem } from "node:os";
import { parseEnv } from "node:util";
import { ignoreCodes } from "#core/lib/errors";

/** By the magic numbers of `statfs`, and named as dockerd names them, since tools such as kind look for these. */
const FILESYSTEMS = new Map([
  [0xef53, "extfs"],
  [0x58465342, "xfs"],
  [0x9123683e, "btrfs"],
  [0x2fc12fc1, "zfs"],
  [0xf2f52010, "f2fs"],
  [0x01021994, "tmpfs"],
  [0x794c7630, "overlayfs"],
  [0x6969, "nfs"],
]);

function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    return ignoreCodes("ENOENT")(error);
  }
}

/** For start-up, so that `info` need not wait for the disk. */
export const filesystemOf = (path: string) => FILESYSTEMS.get(statfsSync(path).type >>> 0) ?? "<unknown>";

/** The fields of `info` that come from the machine and this process. */
export function describeHost() {
  const distribution = parseEnv(readIfThere("/etc/os-release") ?? readIfThere("/usr/lib/os-release") ?? "");
  const proxy = (name: string) => process.env[name] || process.env[name.toLowerCase()] || "";
  const masked = (url: string) => url.replace(/^(\w+:\/\/)?.*@/s, "$1xxxxx:xxxxx@");
  return {
    Name: hostname(),
    KernelVersion: release(),
    OperatingSystem: distribution.PRETTY_NAME ?? "Linux",
    OSVersion: distribution.VERSION_ID ?? "",
    OSType: "linux",
    Architecture: machine(),
    NCPU: availableParallelism(),
    MemTotal: totalmem(),
    SystemTime: new Date().toISOString(),
    NFd: readdirSync("/proc/self/fd").length,
    NGoroutines: process.getActiveResourcesInfo().length,
    HttpProxy: masked(proxy("HTTP_PROXY")),
    HttpsProxy: masked(proxy("HTTPS_PROXY")),
    NoProxy: proxy("NO_PROXY"),
  } as const;
}
