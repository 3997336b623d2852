import * as z from "zod";
import { DateTime, Int64, Strings } from "./common.ts";
import { ClusterInfo } from "./swarm.ts";
import { GenericResource } from "./swarm-nodes.ts";
import type { ApiVersion } from "./version.ts";

const enforces = (what: string) => z.boolean().describe(`Whether the kernel can enforce ${what}.`);
const proxy = (what: string) => z.string().describe(`The proxy for ${what}, with any user and password masked.`);

const Commit = z
  .object({
    ID: z.string().describe("The revision that the program reports; empty if it reports none."),
    Expected: z.string().optional().describe("The same as `ID`; only before API 1.49."),
  })
  .meta({ id: "Commit", description: "The source revision of a program that the engine relies on." });

const PluginsInfo = z
  .object({
    Volume: Strings.describe("The drivers that volumes can be created with."),
    Network: Strings.describe("The drivers that networks can have."),
    Authorization: Strings.nullable().describe("The plugins that must allow each request; null if there are none."),
    Log: Strings.describe("The drivers that containers can log to."),
  })
  .meta({ id: "PluginsInfo", description: "The names of the drivers of each kind." });

const IndexInfo = z
  .object({
    Name: z.string().describe("The registry's host, with any port."),
    Mirrors: Strings.describe("URLs that are tried first. Only Docker Hub has any."),
    Secure: z.boolean().describe("False if plain HTTP or an unverified certificate is accepted."),
    Official: z.boolean().describe("Whether this is Docker Hub."),
  })
  .meta({ id: "IndexInfo", description: "How the daemon reaches one registry." });

const RegistryServiceConfig = z
  .object({
    IndexConfigs: z.record(z.string(), IndexInfo).describe("Docker Hub, and the registries named as insecure."),
    InsecureRegistryCIDRs: Strings.describe("Registries at these addresses count as insecure."),
    Mirrors: Strings.describe("URLs that are tried before Docker Hub."),
  })
  .meta({ id: "RegistryServiceConfig", description: "The daemon's settings for registries." });

const Runtime = z
  .object({
    path: z.string().optional().describe("A program that behaves as runc does."),
    runtimeArgs: Strings.optional().describe("Arguments that the program gets before all others."),
    runtimeType: z.string().optional().describe("A containerd shim, in place of `path`."),
  })
  .meta({ id: "Runtime", description: "An OCI runtime that containers can be run with." });

export const SwarmInfo = z
  .object({
    NodeID: z.string().describe("This node's ID; empty outside a swarm."),
    NodeAddr: z.string().describe("The address at which other nodes reach this one."),
    LocalNodeState: z
      .enum(["inactive", "pending", "active", "error", "locked"])
      .describe("`inactive` outside a swarm, `pending` on the way in, and `locked` until the unlock key is given."),
    ControlAvailable: z.boolean().describe("Whether this node is a manager."),
    Error: z.string().describe("What is wrong with this node's membership; empty if nothing is."),
    RemoteManagers: z
      .array(
        z.object({
          NodeID: z.string().describe("The manager's node ID."),
          Addr: z.string().describe("Where the manager listens, as `host:port`."),
        }),
      )
      .nullable()
      .describe("The managers that this node knows of; null outside a swarm."),
    Nodes: z.int().optional().describe("How many nodes the swarm has. Only a manager says."),
    Managers: z.int().optional().describe("How many of them are managers. Only a manager says."),
    Cluster: ClusterInfo.optional().describe("The swarm's settings, without the join tokens. Only a manager says."),
  })
  .meta({ id: "SwarmInfo", description: "This engine's part in a swarm." });
export type SwarmInfo = z.infer<typeof SwarmInfo>;

export const SystemInfo = z
  .object({
    ID: z.string().describe("Names this engine for as long as its data root lasts."),
    Containers: z.int().describe("How many containers there are, in any state."),
    ContainersRunning: z.int().describe("How many are running and not paused."),
    ContainersPaused: z.int().describe("How many are paused."),
    ContainersStopped: z.int().describe("How many are neither running nor paused."),
    Images: z.int().describe("How many images are stored, with or without a name."),
    Driver: z.string().describe("The containerd snapshotter that holds layers."),
    DriverStatus: z.array(Strings).describe("Pairs of a label and a value, for people to read."),
    Plugins: PluginsInfo.describe("The drivers that are built in or come from plugins."),
    MemoryLimit: enforces("a memory limit"),
    SwapLimit: enforces("a swap limit"),
    KernelMemoryTCP: enforces("a limit on TCP buffers"),
    CpuCfsPeriod: enforces("a CPU period"),
    CpuCfsQuota: enforces("a CPU quota"),
    CPUShares: enforces("CPU weights"),
    CPUSet: enforces("a set of CPUs"),
    PidsLimit: enforces("a limit on processes"),
    OomKillDisable: z.boolean().describe("Whether a container can be spared by the out-of-memory killer."),
    IPv4Forwarding: z
      .boolean()
      .describe("Whether the host routes IPv4, which containers on bridges need in order to reach the outside."),
    Debug: z.boolean().describe("Whether the daemon runs with `--debug`."),
    NFd: z.int().describe("File descriptors that the daemon has open."),
    NGoroutines: z.int().describe("The nearest thing in Node: handles, requests and timers that are active."),
    NEventsListener: z.int().describe("Clients that follow events."),
    SystemTime: DateTime.describe("The host's clock at the time of the reply."),
    LoggingDriver: z.string().describe("The log driver of containers that name none."),
    CgroupDriver: z
      .enum(["cgroupfs", "systemd"])
      .describe("Who makes containers' cgroups: the runtime itself, or systemd."),
    CgroupVersion: z
      .enum(["1", "2"])
      .describe("The version of the host's cgroup hierarchy, which decides what limits and statistics exist."),
    KernelVersion: z.string().describe("The kernel's release, as `uname -r` prints it."),
    OperatingSystem: z.string().describe("The distribution's name."),
    OSVersion: z.string().describe("The distribution's version, such as `12`."),
    OSType: z.literal("linux").describe("The kind of containers that it runs."),
    Architecture: z.string().describe("The host's CPU, as `uname -m` spells it."),
    IndexServerAddress: z.string().describe("The key under which clients keep their Docker Hub login."),
    RegistryConfig: RegistryServiceConfig.describe("Its mirrors and insecure registries."),
    NCPU: z.int().describe("CPUs that the daemon may run on."),
    MemTotal: Int64.describe("The host's memory in bytes."),
    GenericResources: z.array(GenericResource).nullable().describe("What this node offers for services to reserve."),
    DockerRootDir: z.string().describe("The data root: the folder that holds images, containers and volumes."),
    HttpProxy: proxy("HTTP"),
    HttpsProxy: proxy("HTTPS"),
    NoProxy: z.string().describe("Hosts that are reached without a proxy."),
    Name: z.string().describe("The host's name."),
    Labels: Strings.describe("The daemon's own labels, each as `key=value`."),
    ExperimentalBuild: z.boolean().describe("Whether the daemon runs with `--experimental`."),
    ServerVersion: z.string().describe("The Docker release whose behaviour is matched."),
    Runtimes: z.record(z.string(), Runtime).describe("What a container's `Runtime` can name."),
    DefaultRuntime: z.string().describe("The runtime of containers that name none."),
    Swarm: SwarmInfo.describe("This engine's part in a swarm, if it has one."),
    LiveRestoreEnabled: z.boolean().describe("Whether containers keep running when the daemon is shut down."),
    Isolation: z.string().describe("The default kind of isolation on Windows; here always empty."),
    InitBinary: z.string().describe("The program behind `--init`; empty if the host has none."),
    ContainerdCommit: Commit.describe("The revision of containerd."),
    RuncCommit: Commit.describe("The revision of the default runtime, which may be crun."),
    InitCommit: Commit.describe("The revision of `InitBinary`."),
    SecurityOptions: Strings.describe("Each like `name=seccomp,profile=builtin`; only the names before API 1.25."),
    DefaultAddressPools: z
      .array(
        z.object({
          Base: z.string().describe("The range that is divided up, such as `10.200.0.0/16`."),
          Size: z.int().describe("The prefix length of each subnet."),
        }),
      )
      .optional()
      .describe("Where new networks get their subnets, if that was configured."),
    FirewallBackend: z
      .object({ Driver: z.string().describe("Always `nftables`.") })
      .optional()
      .describe("What filters containers' traffic. From API 1.49, unless the firewall is off."),
    CDISpecDirs: Strings.describe("Empty: CDI devices are not supported."),
    Containerd: z
      .object({
        Address: z.string().describe("The path of containerd's socket."),
        Namespaces: z
          .object({
            Containers: z.string().describe("The namespace of containers and images."),
            Plugins: z.string().describe("The namespace of plugins, which is the same one."),
          })
          .describe("The containerd namespaces that the engine uses."),
      })
      .optional()
      .describe("How to find the engine's objects with containerd's own tools. From API 1.46."),
    Warnings: Strings.nullable().describe("What the host lacks, and settings that put it at risk."),
    KernelMemory: z.boolean().optional().describe("Only before API 1.42, and false: that limit is not supported."),
    BridgeNfIptables: z.boolean().optional().describe("Only before API 1.50, and false."),
    BridgeNfIp6tables: z.boolean().optional().describe("Only before API 1.50, and false."),
  })
  .meta({ id: "SystemInfo", description: "What the engine holds, how it is set up, and what its host supports." });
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
