import * as z from "zod";
import { Int64, StringMap, Strings, Words } from "./common.ts";
import { PortMap } from "./endpoints.ts";
import { MountRequest } from "./mounts.ts";
import { Resources } from "./resources.ts";

export const LogConfig = z
  .object({ Type: z.string().describe("The log driver; empty for the daemon's."), Config: StringMap.nullable() })
  .meta({ id: "LogConfig" });
export type LogConfig = z.infer<typeof LogConfig>;

export const RestartPolicy = z
  .object({
    Name: z.string().describe("`no`, `always`, `unless-stopped` or `on-failure`."),
    MaximumRetryCount: z.int().describe("For `on-failure`; 0 for no limit."),
  })
  .meta({ id: "RestartPolicy" });
export type RestartPolicy = z.infer<typeof RestartPolicy>;

export const ConsoleSize = z.array(z.int().min(0).max(65535)).length(2).describe("Rows, then columns.");

export const HostConfig = z
  .object({
    Binds: Strings.nullable().describe("`source:destination[:options]`."),
    ContainerIDFile: z.string().describe("Kept for the client, which writes the file."),
    LogConfig,
    NetworkMode: z.string().describe("`bridge`, `host`, `none`, `container:<name>` or a network."),
    PortBindings: PortMap.nullable(),
    RestartPolicy,
    AutoRemove: z.boolean().describe("Removes the container when it exits."),
    VolumeDriver: z.string(),
    VolumesFrom: Strings.nullable(),
    ConsoleSize: ConsoleSize.default([0, 0]),
    Annotations: StringMap.optional().describe("Passed to the OCI runtime."),
    CapAdd: Words.nullable(),
    CapDrop: Words.nullable(),
    CgroupnsMode: z.string(),
    Dns: Strings.nullable(),
    DnsOptions: Strings.nullable(),
    DnsSearch: Strings.nullable(),
    ExtraHosts: Strings.nullable().describe("`name:address` lines for /etc/hosts."),
    GroupAdd: Strings.nullable(),
    IpcMode: z.string(),
    Cgroup: z.string(),
    Links: Strings.nullable(),
    OomScoreAdj: z.int(),
    PidMode: z.string(),
    Privileged: z.boolean(),
    PublishAllPorts: z.boolean(),
    ReadonlyRootfs: z.boolean(),
    SecurityOpt: Strings.nullable(),
    StorageOpt: StringMap.optional(),
    Tmpfs: StringMap.optional().describe("From a path to its mount options."),
    UTSMode: z.string(),
    UsernsMode: z.string(),
    ShmSize: Int64.describe("The size of /dev/shm in bytes."),
    Sysctls: StringMap.optional(),
    Runtime: z.string(),
    Isolation: z.string().describe("Only `default` exists on Linux."),
    ...Resources.shape,
    Mounts: z.array(MountRequest).optional(),
    MaskedPaths: Strings.nullable(),
    ReadonlyPaths: Strings.nullable(),
    Init: z.boolean().optional().describe("Runs an init that forwards signals and reaps orphans."),
  })
  .meta({ id: "HostConfig" });
export type HostConfig = z.infer<typeof HostConfig>;
