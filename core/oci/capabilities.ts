import type { HostConfig } from "#core/api/host-config";
import { invalid } from "#core/lib/errors";

const named = (names: string) => names.split(/\s+/).map((name) => `CAP_${name}`);

/** In the order of their bits. */
const KNOWN = named(`CHOWN DAC_OVERRIDE DAC_READ_SEARCH FOWNER FSETID KILL SETGID SETUID SETPCAP LINUX_IMMUTABLE
  NET_BIND_SERVICE NET_BROADCAST NET_ADMIN NET_RAW IPC_LOCK IPC_OWNER SYS_MODULE SYS_RAWIO SYS_CHROOT SYS_PTRACE
  SYS_PACCT SYS_ADMIN SYS_BOOT SYS_NICE SYS_RESOURCE SYS_TIME SYS_TTY_CONFIG MKNOD LEASE AUDIT_WRITE AUDIT_CONTROL
  SETFCAP MAC_OVERRIDE MAC_ADMIN SYSLOG WAKE_ALARM BLOCK_SUSPEND AUDIT_READ PERFMON BPF CHECKPOINT_RESTORE`);

const DEFAULTS = named(`CHOWN DAC_OVERRIDE FOWNER FSETID KILL SETGID SETUID SETPCAP NET_BIND_SERVICE NET_RAW
  SYS_CHROOT MKNOD AUDIT_WRITE SETFCAP`);

type Request = Pick<HostConfig, "CapAdd" | "CapDrop" | "Privileged">;

export const capabilitiesIn = (mask: bigint): string[] => KNOWN.filter((_, bit) => (mask >> BigInt(bit)) & 1n);

/** Users write `net_admin` as well as `CAP_NET_ADMIN`. */
function canonical(text: string): string {
  const name = text.toUpperCase();
  return name === "ALL" || name.startsWith("CAP_") ? name : `CAP_${name}`;
}

export function checkCapabilities(request: Request, available: readonly string[]): void {
  for (const field of ["CapAdd", "CapDrop"] as const) {
    for (const name of request[field]?.map(canonical) ?? []) {
      if (name === "ALL") continue;
      if (!KNOWN.includes(name)) throw invalid(`invalid ${field}: unknown capability: "${name}"`);
      if (field === "CapAdd" && !available.includes(name)) {
        throw invalid(`invalid CapAdd: capability not supported by your kernel or not held by the daemon: "${name}"`);
      }
    }
  }
}

/** A capability that is both added and dropped by name is kept; one that is named beats `ALL`. */
export function capabilitiesFor({ CapAdd, CapDrop, Privileged }: Request, available: readonly string[]): string[] {
  if (Privileged) return [...available];
  const added = new Set(CapAdd?.map(canonical));
  const dropped = new Set(CapDrop?.map(canonical));
  if (added.has("ALL")) return available.filter((name) => !dropped.has(name));
  const keptByDefault = (name: string) => DEFAULTS.includes(name) && !dropped.has(name) && !dropped.has("ALL");
  return available.filter((name) => added.has(name) || keptByDefault(name));
}
