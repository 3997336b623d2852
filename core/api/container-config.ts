import * as z from "zod";
import { Int64, StringMap, StringSet, Strings, Words } from "./common.ts";

export const HealthConfig = z
  .object({
    Test: Strings.optional().describe('`["CMD", …]`, `["CMD-SHELL", line]` or `["NONE"]`. Empty inherits.'),
    Interval: Int64.optional().describe("Nanoseconds between checks."),
    Timeout: Int64.optional().describe("Nanoseconds after which a check has failed."),
    StartPeriod: Int64.optional().describe("Nanoseconds after the start in which failures do not count."),
    StartInterval: Int64.optional().describe("Nanoseconds between checks during the start period."),
    Retries: z.int().optional().describe("Failures in a row that make the container unhealthy."),
  })
  .meta({ id: "HealthConfig" });
export type HealthConfig = z.infer<typeof HealthConfig>;

export const ContainerConfig = z
  .object({
    Hostname: z.string(),
    Domainname: z.string(),
    User: z.string().describe("`user` or `user:group`, by name or number."),
    AttachStdin: z.boolean(),
    AttachStdout: z.boolean(),
    AttachStderr: z.boolean(),
    ExposedPorts: StringSet.optional().describe("Keys are `port/protocol`."),
    Tty: z.boolean(),
    OpenStdin: z.boolean(),
    StdinOnce: z.boolean().describe("Closes the input when the attached client ends its own."),
    Env: Strings.nullable().describe("`NAME=value` sets a variable; `NAME` alone removes the image's."),
    Cmd: Words.nullable(),
    Healthcheck: HealthConfig.optional(),
    ArgsEscaped: z.boolean().optional().describe("Has a meaning on Windows only."),
    Image: z.string().describe("The image's name or ID."),
    Volumes: StringSet.nullable().describe("Paths that get an anonymous volume."),
    WorkingDir: z.string(),
    Entrypoint: Words.nullable().describe('Null inherits from the image; `[]` or `[""]` clears.'),
    NetworkDisabled: z.boolean().optional(),
    MacAddress: z.string().optional().describe("The MAC address on the first network."),
    OnBuild: Strings.nullable(),
    Labels: StringMap.nullable(),
    StopSignal: z.string().optional(),
    StopTimeout: z.int().optional().describe("Seconds between the stop signal and SIGKILL."),
    Shell: Words.optional(),
  })
  .meta({ id: "ContainerConfig", example: { Cmd: ["httpd", "-f"], Env: ["MODE=production"] } });
export type ContainerConfig = z.infer<typeof ContainerConfig>;
