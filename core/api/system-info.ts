import * as z from "zod";
import { DateTime, Int64, Strings } from "./common.ts";
import { ClusterInfo } from "./swarm.ts";
import { GenericResource } from "./swarm-nodes.ts";
import type { ApiVersion } from "./version.ts";

const enforces = (what: string) => z.boolean().describe(`Whether the kernel can enforce ${what}.`);
const proxy = (what: string) => z.string().describe(`The proxy for ${what}, with any user and password masked.`);

const Commit = z
  .object({ ID: z.string(), Expected: z.string().optional().describe("The same as `ID`; only before API 1.49.") })
  .meta({ id: "Commit" });

const PluginsInfo = z
  .object({ Volume: Strings, Network: Strings, Authorization: Strings.nullable(), Log: Strings })
  .meta({ id: "PluginsInfo", description: "The names of the drivers of each kind." });

const IndexInfo = z
  .object({
    Name: z.string(),
    Mirrors: Strings,
    Secure: z.boolean().describe("False if plain HTTP or an unverified certificate is accepted."),
    Official: z.boolean().describe("Whether this is Docker Hub."),
  })
  .meta({ id: "IndexInfo" });

const RegistryServiceConfig = z
  .object({
    IndexConfigs: z.record(z.string(), IndexInfo).describe("Docker Hub, and the registries named as insecure."),
    InsecureRegistryCIDRs: Strings.describe("Registries at these addresses count as insecure."),
    Mirrors: Strings.describe("Tried before Docker Hub."),
  })
  .meta({ id: "RegistryServiceConfig" });

const Runtime = z
  .object({
    path: z.string().optional().describe("A program that behaves as runc does."),
    runtimeArgs: Strings.optional(),
    runtimeType: z.string().optional().describe("A containerd shim, in place of `path`."),
  })
  .meta({ id: "Runtime" });

export const SwarmInfo = z
  .object({
    NodeID: z.string(),
    NodeAddr: z.string(),
    LocalNodeState: z.enum(["inactive", "pending", "active", "error", "locked"]),
    ControlAvailable: z.boolean().describe("Whether this node is a manager."),
    Error: z.string(),
    RemoteManagers: z.array(z.object({ NodeID: z.string(), Addr: z.string() })).nullable(),
    Nodes: z.int().optional().describe("Only a manager knows this and what follows."),
    Managers: z.int().optional(),
    Cluster: ClusterInfo.optional(),
  })
  .meta({ id: "SwarmInfo" });
export type SwarmInfo = z.infer<typeof SwarmInfo>;

export const SystemInfo = z
  .object({
    ID: z.string().describe("Names this engine for as long as its data root lasts."),
    Containers: z.int(),
    ContainersRunning: z.int(),
    ContainersPaused: z.int(),
    ContainersStopped: z.int(),
    Images: z.int(),
    Driver: z.string().describe("The containerd snapshotter that holds layers."),
    DriverStatus: z.array(Strings).describe("Pairs of a label and a value, for people to read."),
    Plugins: PluginsInfo,
    MemoryLimit: enforces("a memory limit"),
    SwapLimit: enforces("a swap limit"),
    KernelMemoryTCP: enforces("a limit on TCP buffers"),
    CpuCfsPeriod: enforces("a CPU period"),
    CpuCfsQuota: enforces("a CPU quota"),
    CPUShares: enforces("CPU weights"),
    CPUSet: enforces("a set of CPUs"),
    PidsLimit: enforces("a limit on processes"),
    OomKillDisable: z.boolean().describe("Whether a container can be spared by the out-of-memory killer."),
    IPv4Forwarding: z.boolean(),
    Debug: z.boolean(),
    NFd: z.int().describe("File descriptors that the daemon has open."),
    NGoroutines: z.int().describe("The nearest thing in Node: handles, requests and timers that are active."),
    NEventsListener: z.int().describe("Clients that follow events."),
    SystemTime: DateTime,
    LoggingDriver: z.string().describe("The log driver of containers that name none."),
    CgroupDriver: z.enum(["cgroupfs", "systemd"]),
    CgroupVersion: z.enum(["1", "2"]),
    KernelVersion: z.string(),
    OperatingSystem: z.string().describe("The distribution's name."),
    OSVersion: z.string(),
    OSType: z.literal("linux"),
    Architecture: z.string().describe("As `uname -m` spells it."),
    IndexServerAddress: z.string().describe("The key under which clients keep their Docker Hub login."),
    RegistryConfig: RegistryServiceConfig,
    NCPU: z.int().describe("CPUs that the daemon may run on."),
    MemTotal: Int64.describe("The host's memory in bytes."),
    GenericResources: z.array(GenericResource).nullable().describe("What this node offers for services to reserve."),
    DockerRootDir: z.string().describe("The data root."),
    HttpProxy: proxy("HTTP"),
    HttpsProxy: proxy("HTTPS"),
    NoProxy: z.string().describe("Hosts that are reached without a proxy."),
    Name: z.string().describe("The host's name."),
    Labels: Strings.describe("Each as `key=value`."),
    ExperimentalBuild: z.boolean(),
    ServerVersion: z.string().describe("The Docker release whose behaviour is matched."),
    Runtimes: z.record(z.string(), Runtime),
    DefaultRuntime: z.string(),
    Swarm: SwarmInfo,
    LiveRestoreEnabled: z.boolean(),
    Isolation: z.string().describe("Empty on Linux."),
    InitBinary: z.string().describe("The program behind `--init`; empty if the host has none."),
    ContainerdCommit: Commit,
    RuncCommit: Commit,
    InitCommit: Commit,
    SecurityOptions: Strings.describe("Each like `name=seccomp,profile=builtin`; only the names before API 1.25."),
    DefaultAddressPools: z
      .array(z.object({ Base: z.string(), Size: z.int() }))
      .optional()
      .describe("Where new networks get their subnets, if that was configured."),
    FirewallBackend: z.object({ Driver: z.string() }).optional().describe("From API 1.49, unless the firewall is off."),
    CDISpecDirs: Strings.describe("Empty: CDI devices are not supported."),
    Containerd: z
      .object({ Address: z.string(), Namespaces: z.object({ Containers: z.string(), Plugins: z.string() }) })
      .optional()
      .describe("From API 1.46."),
    Warnings: Strings.nullable().describe("What the host lacks, and settings that put it at risk."),
    KernelMemory: z.boolean().optional().describe("Only before API 1.42, and false: that limit is not supported."),
    BridgeNfIptables: z.boolean().optional().describe("Only before API 1.50, and false."),
    BridgeNfIp6tables: z.boolean().optional().describe("Only before API 1.50, and false."),
  })
  .meta({ id: "SystemInfo" });
export type SystemInfo = z.infer<typeof SystemInfo>;

export function infoForVersion(newest: SystemInfo, version: ApiVersion): SystemInfo {
  const info = { ...newest };
  if (version.before("1.50")) Object.assign(info, { BridgeNfIptables: false, BridgeNfIp6tables: false });
  if (version.before("1.49")) {
    delete info.FirewallBackend;
    for (const key of ["ContainerdCommit", "RuncCommit", "InitCommit"] as const) {
      info[key] = { ...info[key], Expected: info[key].ID || undefined };
    }
  }
  if (version.before("1.47")) {
    const gone = { AllowNondistributableArtifactsCIDRs: null, AllowNondistributableArtifactsHostnames: null };
    info.RegistryConfig = Object.assign(gone, info.RegistryConfig);
  }
  if (version.before("1.46")) delete info.Containerd;
  if (version.before("1.42")) info.KernelMemory = false;
  if (version.before("1.25"))
    info.SecurityOptions = info.SecurityOptions.map((text) => text.replace(/^name=|,.*/g, ""));
  return info;
}
