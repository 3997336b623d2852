// A synchronous file call on storage that hangs stops the whole daemon, and a call through `node:fs/promises` takes a
// thread of the shared pool for good. So files are touched through `#core/lib/fs`, except in the places below.

/** By the reason why they cannot hang a running daemon. A name that ends in a slash stands for a folder. */
const DIRECT_ACCESS: Record<string, string[]> = {
  "it is the way itself": ["core/lib/fs/"],
  "it writes to standard error, on one pool thread and never waiting for it": ["core/daemon/log-output.ts"],
  "its calls go through onDisk, which is lib/fs's share of threads without the deadline": [
    "core/lib/journal/",
    "core/logs/overflow/reader.ts",
  ],
  "it runs in the standby process": ["core/logs/standby/"],
  "it runs on a worker thread": ["core/lib/archive/jobs/"],
  "it runs at start-up, before any request is taken": [
    "core/builder/interrupted-builds.ts",
    "core/cluster/cluster.ts",
    "core/daemon/environment.ts",
    "core/daemon/host-check.ts",
    "core/daemon/listening/activation.ts",
    "core/daemon/listening/bound-socket.ts",
    "core/daemon/listening/sockets.ts",
    "core/daemon/locks.ts",
    "core/daemon/settings/daemon.ts",
    "core/linux/userns/create.ts",
    "core/mounts/rootfs/overlay.ts",
    "core/mounts/rootfs/root-filesystems.ts",
    "core/store/database.ts",
    "core/store/format.ts",
    "core/store/verify-pages.ts",
    "core/system/engine-id.ts",
    "core/system/host.ts",
  ],
  "it touches only /proc, /sys, /dev and descriptors that are no files": [
    "core/containerd/orphaned-shims.ts",
    "core/containers/stats/network-counters.ts",
    "core/containers/stats/top.ts",
    "core/linux/flush.ts",
    "core/linux/libseccomp.ts",
    "core/linux/mount.ts",
    "core/linux/net-namespace.ts",
    "core/linux/netlink.ts",
    "core/networks/drivers/bridge.ts",
    "core/networks/firewall/host/host-firewalls.ts",
    "core/networks/ports/host-ports.ts",
    "core/oci/apparmor.ts",
    "core/oci/cgroups/",
    "core/oci/crun.ts",
    "core/oci/host.ts",
    "core/oci/kernel-files.ts",
    "core/oci/system-mounts.ts",
  ],
  "it touches only the exec root, which is in memory": [
    "core/cluster/etcd/tunnels.ts",
    "core/containerd/supervisor.ts",
    "core/containers/exec/exec-process.ts",
    "core/containers/recovery.ts",
    "core/containers/stdin-fifo.ts",
    "core/events/spool.ts",
    "core/linux/fifo.ts",
    "core/linux/standby/",
    "core/logs/capture/fifo-reader.ts",
    "core/logs/capture/run-folder.ts",
    "core/logs/capture/spool.ts",
    "core/logs/overflow/cursor.ts",
    "core/networks/drivers/overlay/driver.ts",
    "core/networks/firewall/firewall.ts",
    "core/networks/forwarding.ts",
    "core/networks/sandbox/state-files.ts",
    "core/networks/standby/dns.ts",
    "core/plugins/drivers/log-pipe.ts",
    "core/plugins/drivers/network.ts",
    "core/plugins/managed/output.ts",
  ],
  "it reads the host's own programs or settings, without which nothing runs": [
    "core/cluster/etcd/external.ts",
    "core/daemon/listening/tls.ts",
    "core/daemon/settings/file.ts",
    "core/linux/processes.ts",
    "core/linux/selinux.ts",
    "core/plugins/discovery.ts",
  ],
};

const FILE_MODULE_IMPORT = /^import (?!type )([^;]*?) from "(?:node:)?fs(?:\/promises)?"/gm;
const HARMLESS_NAMES = /\btype \w+|\b(constants|closeSync)\b|[\s{},]/g;
const OTHER_ACCESS = /\b(spawnSync|execSync|execFileSync|Descriptor\.openSync)\(|\("(node:)?fs(\/promises)?"\)/;

function touchesFilesDirectly(source: string): boolean {
  const imports = source.matchAll(FILE_MODULE_IMPORT);
  return OTHER_ACCESS.test(source) || imports.some(([, names = ""]) => names.replace(HARMLESS_NAMES, "") !== "");
}

/** Refuses direct access where the table does not allow it, and an entry of the table that is no longer needed. */
export function fileAccessViolations(file: string, source: string): string[] {
  if (!/^(core|routes)\//.test(file)) return [];
  const allowed = Object.values(DIRECT_ACCESS).flat();
  if (!touchesFilesDirectly(source)) {
    return allowed.includes(file) ? [`${file}: it no longer needs its entry in scripts/file-access.ts`] : [];
  }
  if (allowed.some((entry) => entry === file || (entry.endsWith("/") && file.startsWith(entry)))) return [];
  return [`${file}: touches files directly; use #core/lib/fs, or see scripts/file-access.ts`];
}
