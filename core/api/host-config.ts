import * as z from "zod";
import { Int64, StringMap, Strings, Words } from "./common.ts";
import { PortMap } from "./endpoints.ts";
import { MountRequest } from "./mounts.ts";
import { Resources } from "./resources.ts";

export const LogConfig = z
  .object({
    Type: z
      .string()
      .describe("`json-file`, `local`, `syslog`, `journald`, `none` or a plugin. Empty for the daemon's default."),
    Config: StringMap.nullable().describe(
      "The driver's options, such as `max-size` and `max-file`. An unknown one is refused.",
    ),
  })
  .meta({ id: "LogConfig", description: "Where a container's output is kept or sent." });
export type LogConfig = z.infer<typeof LogConfig>;

export const RestartPolicy = z
  .object({
    Name: z
      .string()
      .describe("`no` (the default), `always`, `unless-stopped`, or `on-failure` for exit codes other than 0."),
    MaximumRetryCount: z.int().describe("With `on-failure`, the most restarts before it gives up; 0 for no limit."),
  })
  .meta({
    id: "RestartPolicy",
    description: "Whether a container is started again when it exits. The pause doubles from 100 ms to a minute.",
  });
export type RestartPolicy = z.infer<typeof RestartPolicy>;

export const ConsoleSize = z
  .array(z.int().min(0).max(65535))
  .length(2)
  .describe("The terminal's size at the start: rows, then columns.");

export const HostConfig = z
  .object({
    Binds: Strings.nullable().describe(
      "Mounts as `source:destination[:options]`. A source that begins with `/` is a host path, which is made if missing; any other is a volume.",
    ),
    ContainerIDFile: z.string().describe("The file that the client writes the ID to. The daemon only stores this."),
    LogConfig: LogConfig.describe("Where its output goes. By default the daemon's log driver and options."),
    NetworkMode: z
      .string()
      .describe("`bridge` (the default), `host`, `none`, `container:<name>` to share another's, or a network."),
    PortBindings: PortMap.nullable().describe(
      "Ports to publish: from a key such as `80/tcp` to the places on the host.",
    ),
    RestartPolicy: RestartPolicy.describe("Whether it is started again when it exits. By default it is not."),
    AutoRemove: z.boolean().describe("Removes the container and its anonymous volumes when it exits."),
    VolumeDriver: z
      .string()
      .describe("The driver for volumes that `Binds` or `Volumes` cause to be made; `local` by default."),
    VolumesFrom: Strings.nullable().describe("Containers whose mounts it gets too, as `name`, `name:ro` or `name:rw`."),
    ConsoleSize: ConsoleSize.default([0, 0]),
    Annotations: StringMap.optional().describe("Keys and values that are passed to the OCI runtime."),
    CapAdd: Words.nullable().describe("Capabilities beyond the default 14, such as `NET_ADMIN`, or `ALL`."),
    CapDrop: Words.nullable().describe("Capabilities to take away, such as `NET_RAW`, or `ALL`."),
    CgroupnsMode: z
      .string()
      .describe(
        "`private` shows it only its own cgroup, `host` all. By default `private` with cgroup v2, else `host`.",
      ),
    Dns: Strings.nullable().describe("Addresses of name servers, in place of the daemon's or the host's."),
    DnsOptions: Strings.nullable().describe("Resolver options for /etc/resolv.conf, such as `ndots:2`."),
    DnsSearch: Strings.nullable().describe(
      "Domains in which short names are looked up, in place of the daemon's or the host's.",
    ),
    ExtraHosts: Strings.nullable().describe(
      "`name:address` entries for /etc/hosts. The address `host-gateway` stands for the host.",
    ),
    GroupAdd: Strings.nullable().describe("More groups for the process, by name or number."),
    IpcMode: z
      .string()
      .describe(
        "`private`, `shareable`, `none` (no /dev/shm), `host` or `container:<name>`. By default the daemon's, normally `private`.",
      ),
    Cgroup: z.string().describe("Has no effect, and gives a warning. `CgroupParent` puts containers under one cgroup."),
    Links: Strings.nullable().describe("Legacy links, as `name:alias`: containers that it finds under the alias."),
    OomScoreAdj: z
      .int()
      .describe("From -1000 to 1000; 0 by default. The higher, the sooner it is killed when memory runs out."),
    PidMode: z.string().describe("`host` or `container:<name>` shares that process table. Empty gives it its own."),
    Privileged: z
      .boolean()
      .describe("Gives it all capabilities and devices, and lifts seccomp, AppArmor and masked paths."),
    PublishAllPorts: z
      .boolean()
      .describe("Publishes each exposed port that has no binding on a free port of the host."),
    ReadonlyRootfs: z.boolean().describe("Makes the root filesystem read-only. Mounts keep their own modes."),
    SecurityOpt: Strings.nullable().describe(
      "`no-new-privileges`, `seccomp=<JSON or unconfined>`, `apparmor=<profile>`, `writable-cgroups`, `label=disable`, or `label=<part>:<value>` for an SELinux user, role, type, level or filetype.",
    ),
    StorageOpt: StringMap.optional().describe(
      "Refused unless empty: the snapshotter has no options for one container.",
    ),
    Tmpfs: StringMap.optional().describe(
      "Filesystems in memory: from a path to mount options such as `size=64m`, laid over `noexec,nosuid,nodev`.",
    ),
    UTSMode: z.string().describe("`host` shares the host's name. Empty gives it its own."),
    UsernsMode: z.string().describe("`host` exempts it from the daemon's `userns-remap`."),
    ShmSize: Int64.describe("The size of /dev/shm in bytes. 0 for the daemon's default, normally 64 MiB."),
    Sysctls: StringMap.optional().describe(
      "Kernel settings of its own namespaces, such as `net.core.somaxconn`. Others are refused.",
    ),
    Runtime: z
      .string()
      .describe("`crun`, `runc`, a configured runtime or a containerd shim. Empty for the daemon's default."),
    Isolation: z.string().describe("Empty or `default`. The other kinds are Windows's, and are refused."),
    ...Resources.shape,
    Mounts: z
      .array(MountRequest)
      .optional()
      .describe("Mounts with more options than `Binds` can express. A missing bind source is refused."),
    MaskedPaths: Strings.nullable().describe(
      "Absolute paths to hide, in place of the default list of /proc and /sys entries. `[]` hides none.",
    ),
    ReadonlyPaths: Strings.nullable().describe(
      "Absolute paths to make read-only, in place of the default list of /proc entries.",
    ),
    Init: z
      .boolean()
      .optional()
      .describe("Runs an init that forwards signals and reaps orphans. By default the daemon's `init` setting."),
  })
  .meta({
    id: "HostConfig",
    description: "What a container gets from its host: limits, mounts, ports and privileges.",
  });
export type HostConfig = z.infer<typeof HostConfig>;
