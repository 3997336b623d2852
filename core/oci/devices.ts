import type { BigIntStats } from "node:fs";
import { isAbsolute, join } from "node:path";
import type { HostConfig } from "#core/api/host-config";
import type { LinuxDevice, LinuxDeviceRule } from "#core/containerd";
import { hasCode, ignoreCodes, invalid, messageOf, systemError } from "#core/lib/errors";
import { lstat, readdir, stat } from "#core/lib/fs";

/** An entry of an OCI spec's `linux.devices`, and where the host has it. */
interface Device extends LinuxDevice {
  source: string;
}

type Request = Pick<HostConfig, "Devices" | "DeviceCgroupRules" | "Privileged">;

/** Every container has its own of these. */
const NOT_SHARED = new Set(["pts", "shm", "fd", "mqueue", "console", "ptmx", ".lxc", ".lxd-mounts", ".udev"]);

/** The runtime follows this with rules for the devices that every container gets: null, zero, random, tty and so on. */
const DENY_ALL: LinuxDeviceRule = { allow: false, access: "rwm" };
/** VPN images make /dev/net/tun for themselves. Most releases of runc and crun allow it unasked, but not all. */
const ALLOW_TUN: LinuxDeviceRule = { allow: true, type: "c", major: 10, minor: 200, access: "rwm" };

export function deviceNumbersOf({ rdev }: BigIntStats): { major: number; minor: number } {
  return {
    major: Number(((rdev >> 8n) & 0xfffn) | ((rdev >> 32n) & 0xffff_f000n)),
    minor: Number((rdev & 0xffn) | ((rdev >> 12n) & 0xffff_ff00n)),
  };
}

function deviceAt(source: string, path: string, stats: BigIntStats | undefined): Device[] {
  if (!stats?.isBlockDevice() && !stats?.isCharacterDevice()) return [];
  const owner = { fileMode: Number(stats.mode) & 0o777, uid: Number(stats.uid), gid: Number(stats.gid) };
  return [{ source, path, type: stats.isBlockDevice() ? "b" : "c", ...deviceNumbersOf(stats), ...owner }];
}

async function devicesBelow(folder: string, target: string, skipped?: ReadonlySet<string>): Promise<Device[]> {
  const entries = (await readdir(folder, { withFileTypes: true }).catch(ignoreCodes("ENOENT"))) ?? [];
  const found = entries.map(async (entry) => {
    const [source, path] = [join(folder, entry.name), join(target, entry.name)];
    if (skipped?.has(entry.name) || entry.isSymbolicLink()) return [];
    if (entry.isDirectory()) return devicesBelow(source, path);
    return deviceAt(source, path, await lstat(source, { bigint: true }).catch(ignoreCodes("ENOENT")));
  });
  return (await Promise.all(found)).flat();
}

async function mappedDevices(source: string, target: string): Promise<Device[]> {
  const failure = (reason: string) =>
    systemError(`error gathering device information while adding custom device "${source}": ${reason}`);
  const stats = await stat(source, { bigint: true }).catch((error: unknown) => {
    throw failure(hasCode(error, "ENOENT") ? "no such file or directory" : messageOf(error));
  });
  const devices = stats.isDirectory() ? await devicesBelow(source, target) : deviceAt(source, target, stats);
  if (devices.length === 0) throw failure("not a device node");
  return devices;
}

function parseRule(text: string): LinuxDeviceRule {
  const [, type, major, minor, access] = /^([abc]) (\d{1,10}|\*):(\d{1,10}|\*) ([rwm]{1,3})$/.exec(text) ?? [];
  if (!access) throw invalid(`invalid device cgroup rule format: '${text}'`);
  const number = (part?: string) => (part === "*" ? undefined : Number(part));
  return { allow: true, type, major: number(major), minor: number(minor), access };
}

export function checkDevices({ Devices, DeviceCgroupRules }: Request): void {
  for (const rule of DeviceCgroupRules ?? []) parseRule(rule);
  for (const { PathOnHost, PathInContainer, CgroupPermissions } of Devices ?? []) {
    if (!PathOnHost) throw invalid("invalid device: PathOnHost is empty");
    if (!isAbsolute(PathInContainer || PathOnHost)) {
      throw invalid(`invalid device ${PathOnHost}: its path in the container must be absolute`);
    }
    if (!/^[rwm]{0,3}$/.test(CgroupPermissions)) {
      throw invalid(`invalid device ${PathOnHost}: permissions are made of r, w and m, not "${CgroupPermissions}"`);
    }
  }
}

/** The nodes to make in the container, and the rules of its device cgroup. */
export async function devicesFor(request: Request): Promise<{ nodes: Device[]; rules: LinuxDeviceRule[] }> {
  const nodes = request.Privileged ? await devicesBelow("/dev", "/dev", NOT_SHARED) : [];
  const rules = [DENY_ALL, ALLOW_TUN, ...(request.DeviceCgroupRules ?? []).map(parseRule)];
  for (const { PathOnHost, PathInContainer, CgroupPermissions } of request.Devices ?? []) {
    for (const node of await mappedDevices(PathOnHost, PathInContainer || PathOnHost)) {
      nodes.push(node);
      const { type, major, minor } = node;
      rules.push({ allow: true, type, major, minor, access: CgroupPermissions || "rwm" });
    }
  }
  return {
    nodes: [...new Map(nodes.map((node) => [node.path, node])).values()],
    rules: request.Privileged ? [{ allow: true, access: "rwm" }] : rules,
  };
}
