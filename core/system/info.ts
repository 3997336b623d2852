import type { SystemInfo } from "#core/api/system-info";
import { DOCKER_RELEASE } from "#core/api/version";
import { SNAPSHOTTER } from "#core/containerd";
import { describeHost } from "./host.ts";
import { runtimeAndInitVersions } from "./programs.ts";
import type { ReportedSettings, SystemSources } from "./sources.ts";

export async function describeEngine(sources: SystemSources): Promise<SystemInfo> {
  const { containerd } = sources;
  const settings = sources.settings();
  const isolation = sources.isolation.info();
  const { limits } = isolation;
  const [runtime, init] = await runtimeAndInitVersions(isolation);
  const { ipv4Forwarding, firewall } = sources.network();

  const containers = sources.containers.all();
  const count = (...statuses: string[]) => containers.filter(({ state }) => statuses.includes(state.status)).length;
  const [running, paused] = [count("running"), count("paused")];
  const runtimes = Object.entries(isolation.runtimes).map(([name, { path, runtimeArgs, runtimeType }]) => [
    name,
    { path, runtimeArgs, runtimeType },
  ]);
  const warnings = [
    ...sources.warnings(),
    ...isolation.warnings,
    ...(ipv4Forwarding ? [] : ["WARNING: IPv4 forwarding is disabled"]),
  ];

  return {
    ID: sources.id,
    Containers: containers.length,
    ContainersRunning: running,
    ContainersPaused: paused,
    ContainersStopped: containers.length - running - paused,
    Images: sources.imageCount(),
    Driver: SNAPSHOTTER,
    DriverStatus: [["Backing Filesystem", sources.backingFilesystem]],
    Plugins: sources.plugins(),
    ...describeHost(),
    IPv4Forwarding: ipv4Forwarding,
    MemoryLimit: limits.memoryLimit,
    SwapLimit: limits.swapLimit,
    KernelMemoryTCP: limits.kernelMemoryTcp,
    CpuCfsPeriod: limits.cpuCfs,
    CpuCfsQuota: limits.cpuCfs,
    CPUShares: limits.cpuShares,
    CPUSet: limits.cpuset,
    PidsLimit: limits.pidsLimit,
    OomKillDisable: limits.oomKillDisable,
    CgroupDriver: isolation.cgroupDriver,
    CgroupVersion: `${isolation.cgroupVersion}`,
    SecurityOptions: isolation.securityOptions,
    Debug: settings.debug,
    NEventsListener: sources.events.subscriberCount,
    LoggingDriver: settings.logDriver,
    IndexServerAddress: "https://index.docker.io/v1/",
    RegistryConfig: describeRegistries(settings),
    GenericResources: settings.genericResources.length > 0 ? settings.genericResources : null,
    DockerRootDir: settings.dataRoot,
    Labels: settings.labels,
    ExperimentalBuild: settings.experimental,
    ServerVersion: DOCKER_RELEASE,
    Runtimes: Object.fromEntries(runtimes),
    DefaultRuntime: isolation.defaultRuntime,
    Swarm: sources.swarm(),
    LiveRestoreEnabled: settings.liveRestore,
    Isolation: "",
    InitBinary: isolation.initPath ?? "",
    ContainerdCommit: { ID: containerd.release.revision },
    RuncCommit: { ID: runtime?.commit ?? "" },
    InitCommit: { ID: init?.commit ?? "" },
    DefaultAddressPools: settings.addressPools.length > 0 ? settings.addressPools : undefined,
    FirewallBackend: firewall ? { Driver: "nftables" } : undefined,
    CDISpecDirs: [],
    Containerd: {
      Address: containerd.address,
      Namespaces: { Containers: containerd.namespace, Plugins: containerd.namespace },
    },
    Warnings: warnings.length > 0 ? warnings : null,
  };
}

function describeRegistries({ mirrors, insecureRegistries }: ReportedSettings): SystemInfo["RegistryConfig"] {
  const Mirrors = mirrors.map((url) => url.replace(/\/*$/, "/"));
  const { ranges = [], hosts = [] } = Object.groupBy(insecureRegistries, (entry) =>
    entry.includes("/") ? "ranges" : "hosts",
  );
  return {
    IndexConfigs: {
      ...Object.fromEntries(hosts.map((Name) => [Name, { Name, Mirrors: [], Secure: false, Official: false }])),
      "docker.io": { Name: "docker.io", Mirrors, Secure: true, Official: true },
    },
    InsecureRegistryCIDRs: ranges,
    Mirrors,
  };
}
