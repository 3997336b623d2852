import * as z from "zod";
import { Int64, StringMap, StringSet, Strings, Words } from "./common.ts";

export const HealthConfig = z
  .object({
    Test: Strings.optional().describe(
      '`["CMD", program, …]` runs a program, `["CMD-SHELL", line]` a shell line; `["NONE"]` turns checks off.',
    ),
    Interval: Int64.optional().describe("Nanoseconds between checks; at least 1 ms, and 30 s by default."),
    Timeout: Int64.optional().describe(
      "Nanoseconds after which a check is killed and has failed; at least 1 ms, and 30 s by default.",
    ),
    StartPeriod: Int64.optional().describe(
      "Nanoseconds after the start in which failures do not count; none by default. A success ends it.",
    ),
    StartInterval: Int64.optional().describe(
      "Nanoseconds between checks during the start period; at least 1 ms, and 5 s by default.",
    ),
    Retries: z.int().optional().describe("Failures in a row that make the container unhealthy; 3 by default."),
  })
  .meta({
    id: "HealthConfig",
    description:
      "A command that is run in the container at intervals. A field that is zero or absent takes the image's value.",
  });
export type HealthConfig = z.infer<typeof HealthConfig>;

export const ContainerConfig = z
  .object({
    Hostname: z
      .string()
      .describe("The host name inside, of at most 64 bytes. By default the first 12 characters of the ID."),
    Domainname: z.string().describe("The NIS domain name inside, which also follows the host name in /etc/hosts."),
    User: z
      .string()
      .describe("Who the process runs as: `user` or `user:group`, by name or number. By default the image's, or root."),
    AttachStdin: z.boolean().describe("Tells clients to attach input when they start it. The daemon only stores this."),
    AttachStdout: z
      .boolean()
      .describe("Tells clients to attach standard output when they start it. The daemon only stores this."),
    AttachStderr: z
      .boolean()
      .describe("Tells clients to attach standard error when they start it. The daemon only stores this."),
    ExposedPorts: StringSet.optional().describe(
      "Ports that it listens on, as keys such as `80/tcp` with `{}` as the value. This publishes nothing.",
    ),
    Tty: z.boolean().describe("Gives the process a terminal. Its output is then one stream, without frames."),
    OpenStdin: z.boolean().describe("Keeps the process's input open, so that attached clients can write to it."),
    StdinOnce: z.boolean().describe("Closes the input when the attached client ends its own."),
    Env: Strings.nullable().describe(
      "Laid over the image's variables: `NAME=value` sets one, and `NAME` alone removes it.",
    ),
    Cmd: Words.nullable().describe(
      "The command, or the entrypoint's arguments. The image's is used if this and `Entrypoint` are empty.",
    ),
    Healthcheck: HealthConfig.optional().describe(
      "How to tell that it works. By default the image's check, if there is one.",
    ),
    ArgsEscaped: z
      .boolean()
      .optional()
      .describe("Says that a Windows command line is quoted already. It is stored, and means nothing on Linux."),
    Image: z.string().describe("The image's name or ID. It must be here already: creating a container pulls nothing."),
    Volumes: StringSet.nullable().describe(
      "Paths that get an anonymous volume, as keys with `{}` as the value. They add to the image's.",
    ),
    WorkingDir: z.string().describe("The absolute path that the process starts in. By default the image's, or `/`."),
    Entrypoint: Words.nullable().describe(
      'The program and first arguments, which `Cmd` follows. Null takes the image\'s; `[]` or `[""]` clears it.',
    ),
    NetworkDisabled: z.boolean().optional().describe("Connects it to no network, whatever `NetworkMode` says."),
    MacAddress: z
      .string()
      .optional()
      .describe("The MAC address on the first network, unless that endpoint names its own. Random by default."),
    OnBuild: Strings.nullable().describe(
      "Dockerfile instructions that run when an image with these settings is the base of a build.",
    ),
    Labels: StringMap.nullable().describe("Your own keys and values, to filter by. They are laid over the image's."),
    StopSignal: z
      .string()
      .optional()
      .describe("The signal that asks it to stop, by name or number. By default the image's, or SIGTERM."),
    StopTimeout: z
      .int()
      .optional()
      .describe("Seconds between the stop signal and SIGKILL; 10 by default. A negative value waits forever."),
    Shell: Words.optional().describe(
      'What runs shell lines, such as a `CMD-SHELL` check. By default the image\'s, or `["/bin/sh", "-c"]`.',
    ),
  })
  .meta({
    id: "ContainerConfig",
    description: "The settings of a container that do not depend on the host, and that an image can carry.",
    example: { Cmd: ["httpd", "-f"], Env: ["MODE=production"] },
  });
export type ContainerConfig = z.infer<typeof ContainerConfig>;
