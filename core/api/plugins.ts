import * as z from "zod";
import { Strings } from "./common.ts";

const Described = {
  Name: z.string(),
  Description: z.string(),
  Settable: Strings.nullable().describe("The fields, in lower case, that `PluginSet` may change."),
};

const PluginMount = z
  .object({
    ...Described,
    Source: z.string().nullable().describe("On the host."),
    Destination: z.string(),
    Type: z.string(),
    Options: Strings.nullable().describe("As in an OCI runtime spec, such as `rbind`."),
  })
  .meta({ id: "PluginMount" });

const PluginDevice = z
  .object({ ...Described, Path: z.string().nullable().describe("On the host, and in the plugin.") })
  .meta({ id: "PluginDevice" });

const PluginEnv = z.object({ ...Described, Value: z.string().nullable() }).meta({ id: "PluginEnv" });

export const PluginConfig = z
  .object({
    Args: z.object({ ...Described, Value: Strings.nullable() }).describe("Follow the entrypoint."),
    Description: z.string(),
    DockerVersion: z.string().optional().describe("The release of the engine that created the plugin."),
    Documentation: z.string(),
    Entrypoint: Strings.nullable(),
    Env: z.array(PluginEnv).nullable(),
    Interface: z.object({
      ProtocolScheme: z.string().optional().describe("Empty or `moby.plugins.http/v1` for JSON over HTTP."),
      Socket: z.string().describe("The name of the socket that the plugin makes in /run/docker/plugins."),
      Types: Strings.nullable().describe("What the plugin can do, such as `docker.volumedriver/1.0`."),
    }),
    IpcHost: z.boolean(),
    Linux: z.object({
      AllowAllDevices: z.boolean(),
      Capabilities: Strings.nullable().describe("Beyond those that every container has."),
      Devices: z.array(PluginDevice).nullable(),
    }),
    Mounts: z.array(PluginMount).nullable(),
    Network: z.object({ Type: z.string().describe("`host` for the host's network; otherwise only loopback.") }),
    PidHost: z.boolean(),
    PropagatedMount: z.string().describe("A folder in the plugin whose content and mounts the host sees."),
    User: z.object({ UID: z.int().min(0).optional(), GID: z.int().min(0).optional() }),
    WorkDir: z.string(),
    rootfs: z.object({ type: z.string().optional(), diff_ids: Strings.optional() }).optional(),
  })
  .meta({ id: "PluginConfig", description: "The plugin's config.json." });
export type PluginConfig = z.infer<typeof PluginConfig>;

const PluginSettings = z
  .object({
    Args: Strings,
    Devices: z.array(PluginDevice),
    Env: Strings.describe("As `NAME=value`."),
    Mounts: z.array(PluginMount),
  })
  .meta({ id: "PluginSettings", description: "What the plugin runs with: its config, with the user's changes." });
export type PluginSettings = z.infer<typeof PluginSettings>;

export const Plugin = z
  .object({
    Config: PluginConfig,
    Enabled: z.boolean(),
    Id: z.string(),
    Name: z.string().describe("With its tag, such as `vieux/sshfs:latest`."),
    PluginReference: z.string().describe("Where it was pulled from, or its name if it was created here."),
    Settings: PluginSettings,
  })
  .meta({ id: "Plugin" });
export type Plugin = z.infer<typeof Plugin>;

export const PluginPrivileges = z.array(
  z.object({ Name: z.string(), Description: z.string(), Value: Strings.nullable() }).meta({
    id: "PluginPrivilege",
    example: { Name: "network", Description: "The network that it joins", Value: ["host"] },
  }),
);
export type PluginPrivileges = z.infer<typeof PluginPrivileges>;

export const PluginParams = z.object({
  name: z.string().describe("The plugin's name, whose tag defaults to `latest`, or its ID or a prefix of that."),
});

export const RemotePlugin = z.string().describe("The plugin in its registry. The tag defaults to `latest`.");

export const NoSuchPlugin = "No such plugin";

export const PluginNameHeaders = z.object({ "Docker-Plugin-Name": z.string().describe("The plugin's name here.") });
