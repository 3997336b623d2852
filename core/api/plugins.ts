import * as z from "zod";
import { Strings } from "./common.ts";

const Described = {
  Name: z.string().describe("The name by which `PluginSet` refers to this setting."),
  Description: z.string().describe("What the setting is for, in the words of the plugin's author."),
  Settable: Strings.nullable().describe("The fields, in lower case, that `PluginSet` may change."),
};

const PluginMount = z
  .object({
    ...Described,
    Source: z.string().nullable().describe("The path on the host; null if the user has yet to set it."),
    Destination: z.string().describe("The path inside the plugin."),
    Type: z.string().describe("The kind of filesystem, such as `bind`."),
    Options: Strings.nullable().describe("Mount options as in an OCI runtime spec, such as `rbind`."),
  })
  .meta({ id: "PluginMount", description: "Something that is mounted in a plugin." });

const PluginDevice = z
  .object({
    ...Described,
    Path: z.string().nullable().describe("The device's path, which is the same on the host and in the plugin."),
  })
  .meta({ id: "PluginDevice", description: "A device of the host that a plugin may use." });

const PluginEnv = z
  .object({
    ...Described,
    Value: z.string().nullable().describe("The default. With null, the variable is left out until it is set."),
  })
  .meta({ id: "PluginEnv", description: "An environment variable of a plugin." });

export const PluginConfig = z
  .object({
    Args: z
      .object({
        ...Described,
        Value: Strings.nullable().describe(
          "The default arguments. `PluginSet` takes new ones as one text, split at spaces.",
        ),
      })
      .describe("The arguments that follow the entrypoint."),
    Description: z.string().describe("What the plugin does, in its author's words."),
    DockerVersion: z.string().optional().describe("The release of the engine that created the plugin."),
    Documentation: z.string().describe("Where to read about the plugin, usually a URL."),
    Entrypoint: Strings.nullable().describe("The plugin's program and its first arguments."),
    Env: z.array(PluginEnv).nullable().describe("The variables that it takes, with their defaults."),
    Interface: z
      .object({
        ProtocolScheme: z
          .string()
          .optional()
          .describe("Stored but not read: every plugin is called with JSON over HTTP."),
        Socket: z.string().describe("The name of the socket that the plugin makes in /run/docker/plugins."),
        Types: Strings.nullable().describe("What the plugin can do, such as `docker.volumedriver/1.0`."),
      })
      .describe("How the daemon talks to it."),
    IpcHost: z.boolean().describe("It shares the host's IPC namespace."),
    Linux: z
      .object({
        AllowAllDevices: z.boolean().describe("It may create, read and write any device."),
        Capabilities: Strings.nullable().describe(
          "Capabilities beyond those that every container has, such as `CAP_SYS_ADMIN`.",
        ),
        Devices: z.array(PluginDevice).nullable().describe("The devices of the host that it gets."),
      })
      .describe("What it needs beyond a container's rights."),
    Mounts: z.array(PluginMount).nullable().describe("What is mounted in it."),
    Network: z
      .object({ Type: z.string().describe("`host` for the host's network; otherwise only loopback.") })
      .describe("The network that it runs on."),
    PidHost: z.boolean().describe("It sees the host's processes."),
    PropagatedMount: z.string().describe("A folder in the plugin whose content and mounts the host sees."),
    User: z
      .object({
        UID: z.int().min(0).optional().describe("The user's number; 0 by default."),
        GID: z.int().min(0).optional().describe("The group's number; 0 by default."),
      })
      .describe("Who its process runs as."),
    WorkDir: z.string().describe("The folder that its process starts in."),
    rootfs: z
      .object({
        type: z.string().optional().describe("Always `layers`."),
        diff_ids: Strings.optional().describe("The digests of the layers' plain tars, lowest first."),
      })
      .optional()
      .describe("The layers that its files came in."),
  })
  .meta({ id: "PluginConfig", description: "The plugin's config.json." });
export type PluginConfig = z.infer<typeof PluginConfig>;

const PluginSettings = z
  .object({
    Args: Strings.describe("The arguments that follow the entrypoint."),
    Devices: z.array(PluginDevice).describe("Its devices, with any paths that were set."),
    Env: Strings.describe("Its variables, as `NAME=value`."),
    Mounts: z.array(PluginMount).describe("Its mounts, with any sources that were set."),
  })
  .meta({ id: "PluginSettings", description: "What the plugin runs with: its config, with the user's changes." });
export type PluginSettings = z.infer<typeof PluginSettings>;

export const Plugin = z
  .object({
    Config: PluginConfig.describe("What its author declared."),
    Enabled: z.boolean().describe("It runs, and starts with the daemon."),
    Id: z.string().describe("64 hexadecimal digits, which an upgrade keeps."),
    Name: z.string().describe("Its name here, with the tag, such as `team/volumes:latest`."),
    PluginReference: z.string().describe("Where it was pulled from, or its name if it was created here."),
    Settings: PluginSettings.describe("What it runs with: the defaults, and what `PluginSet` has changed."),
  })
  .meta({ id: "Plugin", description: "A managed plugin: one that the daemon has installed and runs." });
export type Plugin = z.infer<typeof Plugin>;

export const PluginPrivileges = z
  .array(
    z
      .object({
        Name: z.string().describe("The kind, such as `network`, `mount`, `device` or `capabilities`."),
        Description: z.string().describe("What it means, for the user who is asked. A grant need not repeat it."),
        Value: Strings.nullable().describe("What is wanted of that kind, such as a path or capabilities' names."),
      })
      .meta({
        id: "PluginPrivilege",
        description: "One thing that a plugin needs beyond a container's rights.",
        example: { Name: "network", Description: "The network that it joins", Value: ["host"] },
      }),
  )
  .describe("The privileges of a plugin. A request grants exactly those that `GetPluginPrivileges` lists.");
export type PluginPrivileges = z.infer<typeof PluginPrivileges>;

export const PluginParams = z.object({
  name: z.string().meta({
    description: "The plugin's name, whose tag defaults to `latest`, or its ID or a prefix of that.",
    example: "team/volumes",
  }),
});

export const RemotePlugin = z.string().meta({
  description: "The plugin in its registry. The tag defaults to `latest`.",
  example: "localhost:5000/team/volumes",
});

export const NoSuchPlugin = "No such plugin";

export const PluginNameHeaders = z.object({ "Docker-Plugin-Name": z.string().describe("The plugin's name here.") });
