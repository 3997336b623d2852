import type * as z from "zod";
import { NEVER } from "#core/api/common";
import { decode } from "#core/api/decode";
import { DOCKER_RELEASE } from "#core/api/version";
import { isObject, type Json } from "./tree.ts";

const TIME = "2026-03-01T09:30:00Z";
const CONTAINER = "4f66ad9a".repeat(8);
const IMAGE = `sha256:${"6aee35d8".repeat(8)}`;
const DIGEST = `sha256:${"9ad63333".repeat(8)}`;
const NETWORK = "7d86d31b".repeat(8);
const NODE = "k3v8q1m5x9c2b7n4z6w0r8t1y";
const SERVICE = "p2h7d4s9f1g6j3l8a5e0u7i2o";
const SECRET = "c9x4n1b6v3m8z5q0w7e2r9t4y";

const swarmObject = (ID: string) => ({ ID, Version: { Index: 12 }, CreatedAt: TIME, UpdatedAt: TIME });
const taskSpec = { ContainerSpec: { Image: "nginx:latest" } };
const ports = [{ Protocol: "tcp", TargetPort: 80, PublishedPort: 8080, PublishMode: "ingress" }];
const published = { "80/tcp": [{ HostIp: "127.0.0.1", HostPort: "8080" }] };
const address = { Gateway: "172.17.0.1", IPAddress: "172.17.0.2", IPPrefixLen: 16 };
const cpu = (used: number, system: number) => ({
  cpu_usage: { total_usage: used, usage_in_usermode: used },
  system_cpu_usage: system,
  online_cpus: 4,
});

/** By schema. These are too long for the daemon to carry, or their schema's own example is a request's. */
export const REPLY_EXAMPLES: Record<string, Json> = {
  ContainerInspectResponse: {
    Id: CONTAINER,
    Created: TIME,
    Path: "httpd",
    Args: ["-f"],
    State: { Status: "running", Running: true, Pid: 4242, StartedAt: TIME, FinishedAt: NEVER },
    Image: IMAGE,
    Name: "/web",
    Driver: "overlayfs",
    Platform: "linux",
    HostConfig: {
      LogConfig: { Type: "json-file" },
      NetworkMode: "bridge",
      PortBindings: published,
      RestartPolicy: { Name: "no" },
    },
    GraphDriver: { Name: "overlayfs", Data: { ID: CONTAINER } },
    Config: { Hostname: CONTAINER.slice(0, 12), Image: "busybox", Cmd: ["httpd", "-f"] },
    NetworkSettings: { ...address, Ports: published, Networks: { bridge: { ...address, NetworkID: NETWORK } } },
  },
  ContainerStatsResponse: {
    name: "/web",
    id: CONTAINER,
    read: "2026-03-01T09:30:01Z",
    preread: TIME,
    pids_stats: { current: 1 },
    cpu_stats: cpu(52e6, 9004e9),
    precpu_stats: cpu(42e6, 9000e9),
    memory_stats: { usage: 1048576, limit: 268435456 },
    networks: { eth0: { rx_bytes: 1296, rx_packets: 16, tx_bytes: 648, tx_packets: 8 } },
  },
  ImageInspect: {
    Id: IMAGE,
    RepoTags: ["busybox:latest"],
    RepoDigests: [`busybox@${DIGEST}`],
    Created: TIME,
    Architecture: "amd64",
    Os: "linux",
    Size: 1984296,
    GraphDriver: { Name: "overlayfs" },
    RootFS: { Type: "layers", Layers: [`sha256:${"2e112031".repeat(8)}`] },
    Metadata: { LastTagTime: TIME },
    Config: {
      Cmd: ["sh"],
      Entrypoint: [],
      Env: ["PATH=/bin"],
      Labels: {},
      OnBuild: [],
      User: "",
      Volumes: {},
      WorkingDir: "",
    },
  },
  DistributionInspect: {
    Descriptor: { mediaType: "application/vnd.oci.image.index.v1+json", digest: DIGEST, size: 1024 },
    Platforms: [{ architecture: "amd64", os: "linux" }],
  },
  SystemInfo: {
    ID: "0b6f8a0e-5c1d-4f0a-9d55-3f0d1c2b7e41",
    Name: "build-1",
    Containers: 1,
    ContainersRunning: 1,
    Images: 1,
    Driver: "overlayfs",
    Plugins: { Volume: ["local"], Network: ["bridge", "host", "overlay"], Log: ["json-file"] },
    MemoryLimit: true,
    SystemTime: TIME,
    LoggingDriver: "json-file",
    CgroupDriver: "systemd",
    CgroupVersion: "2",
    KernelVersion: "6.1.0-28-amd64",
    OperatingSystem: "Debian GNU/Linux 12 (bookworm)",
    OSType: "linux",
    Architecture: "x86_64",
    NCPU: 4,
    MemTotal: 8589934592,
    DockerRootDir: "/var/lib/davit",
    ServerVersion: DOCKER_RELEASE,
    Runtimes: { crun: { path: "crun" } },
    DefaultRuntime: "crun",
    Swarm: { LocalNodeState: "inactive" },
    SecurityOptions: ["name=seccomp,profile=builtin"],
  },
  Network: {
    Name: "backend",
    Id: NETWORK,
    Created: TIME,
    Scope: "local",
    Driver: "bridge",
    EnableIPv4: true,
    IPAM: { Driver: "default", Config: [{ Subnet: "10.1.0.0/24", Gateway: "10.1.0.1" }] },
    Labels: { project: "shop" },
  },
  NetworkCreateResponse: { Id: NETWORK },
  NetworkPruneResponse: { NetworksDeleted: ["backend"] },
  Plugin: {
    Id: "5724e2c8".repeat(8),
    Name: "team/volumes:latest",
    PluginReference: "docker.io/team/volumes:latest",
    Enabled: true,
    Config: { Entrypoint: ["/driver"], Interface: { Socket: "driver.sock", Types: ["docker.volumedriver/1.0"] } },
  },
  PluginPrivilege: { Name: "network", Description: "The network that it joins", Value: ["host"] },
  Swarm: {
    ...swarmObject("m6b1v8c3x0z5l2k7j4h9g6f1d"),
    Spec: { Name: "default", Orchestration: { TaskHistoryRetentionLimit: 5 } },
    DefaultAddrPool: ["10.0.0.0/8"],
    SubnetSize: 24,
    DataPathPort: 4789,
    JoinTokens: { Worker: "SWMTKN-1-…", Manager: "SWMTKN-1-…" },
  },
  UnlockKey: { UnlockKey: "SWMKEY-1-…" },
  Node: {
    ...swarmObject(NODE),
    Spec: { Role: "manager", Availability: "active" },
    Description: {
      Hostname: "build-1",
      Platform: { Architecture: "x86_64", OS: "linux" },
      Resources: { NanoCPUs: 4e9, MemoryBytes: 8589934592 },
      Engine: { EngineVersion: DOCKER_RELEASE },
    },
    Status: { State: "ready", Addr: "192.0.2.1" },
    ManagerStatus: { Leader: true, Reachability: "reachable", Addr: "192.0.2.1:2377" },
  },
  Service: {
    ...swarmObject(SERVICE),
    Spec: {
      Name: "web",
      TaskTemplate: taskSpec,
      Mode: { Replicated: { Replicas: 3 } },
      EndpointSpec: { Ports: ports },
    },
    Endpoint: { Spec: { Mode: "vip", Ports: ports }, Ports: ports },
  },
  ServiceCreateResponse: { ID: SERVICE },
  ServiceUpdateResponse: { Warnings: null },
  Task: {
    ...swarmObject("t5r0e7w2q9y4u1i6o3p8a5s0d"),
    Spec: taskSpec,
    ServiceID: SERVICE,
    Slot: 1,
    NodeID: NODE,
    Status: {
      Timestamp: TIME,
      State: "running",
      Message: "started",
      ContainerStatus: { ContainerID: CONTAINER, PID: 4242 },
    },
    DesiredState: "running",
    Volumes: null,
  },
  Secret: { ...swarmObject(SECRET), Spec: { Name: "db-password" } },
  Config: { ...swarmObject("g8f3d0s5a2l7k4j9h6z1x8c3v"), Spec: { Name: "motd", Data: "aGVsbG8=" } },
  SwarmObjectCreateResponse: { ID: SECRET },
};

/** Fields that an example leaves out get their zero values. One that does not fit its schema fails the build. */
export function addReplyExamples(document: { components?: { schemas?: Json } }, named: Map<string, z.ZodType>): void {
  for (const [name, fields] of Object.entries(REPLY_EXAMPLES)) {
    const [schema, described] = [named.get(name), document.components?.schemas?.[name]];
    if (schema && isObject(described)) described.example = decode(schema, fields);
  }
}
