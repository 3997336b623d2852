/** A setting of dockerd that Davit does not have. One that Davit gains leaves this table. */
export interface DockerdOnlySetting {
  reason: string;
  flag?: string;
  short?: string;
  /** Its flag takes no value. */
  isSwitch?: boolean;
  /** Going on without it would drop a protection, so turning it on stops the start-up. */
  guards?: boolean;
}

const OVERLAY = "layers are always kept by containerd's overlayfs snapshotter";
const OWN_CONTAINERD = "Davit manages its use of containerd itself";
const NO_CDI = "CDI devices are not supported";
const DROPPED = "dockerd has dropped it too";
const NO_EQUIVALENT = "Davit has no such setting";

const each = (reason: string, ...keys: string[]) => keys.map((key): [string, DockerdOnlySetting] => [key, { reason }]);

export const DOCKERD_ONLY: ReadonlyMap<string, DockerdOnlySetting> = new Map<string, DockerdOnlySetting>([
  ["rootless", { reason: "davitd runs only as root", isSwitch: true, guards: true }],
  ["storage-driver", { reason: OVERLAY, short: "s" }],
  ["storage-opts", { reason: OVERLAY, flag: "storage-opt" }],
  ["cri-containerd", { reason: OWN_CONTAINERD, isSwitch: true }],
  ...each(OWN_CONTAINERD, "containerd-namespace", "containerd-plugins-namespace", "containerd-plugin-namespace"),
  ["features", { reason: "Davit has no feature switches", flag: "feature" }],
  ["builder", { reason: "the build cache keeps to a tenth of the disk and to 60 days" }],
  ["cdi-spec-dirs", { reason: NO_CDI, flag: "cdi-spec-dir" }],
  ["raw-logs", { reason: "the daemon's log never has colours", isSwitch: true }],
  ...each("the swarm's own spec sets these ticks", "swarm-raft-election-tick", "swarm-raft-heartbeat-tick"),
  ...each(NO_EQUIVALENT, "network-control-plane-mtu", "network-diagnostic-port"),
  ...each(NO_EQUIVALENT, "userland-proxy-path", "resolv-conf", "min-api-version"),
  ...each(NO_EQUIVALENT, "firewall-backend"),
  ...["userland-proxy", "ip6tables"].map((key): [string, DockerdOnlySetting] => [
    key,
    { reason: NO_EQUIVALENT, isSwitch: true },
  ]),
  ...each(DROPPED, "allow-nondistributable-artifacts", "disable-legacy-registry", "deprecated-key-path"),
]);
