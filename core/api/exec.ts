import * as z from "zod";
import { Strings, Words } from "./common.ts";
import { ConsoleSize } from "./host-config.ts";

export const ExecParams = z.object({ id: z.string().describe("The exec's ID.") });
export const NoSuchExec = "No such exec";

export const ExecConfig = z
  .object({
    Cmd: Words,
    Env: Strings.describe("Laid over the container's variables."),
    User: z.string().describe("Empty for the container's user."),
    WorkingDir: z.string().describe("Empty for the container's working directory."),
    Privileged: z.boolean().describe("Gives the process every capability."),
    Tty: z.boolean(),
    ConsoleSize: ConsoleSize.optional(),
    AttachStdin: z.boolean(),
    AttachStdout: z.boolean(),
    AttachStderr: z.boolean(),
    DetachKeys: z.string().describe("Such as `ctrl-a,d`. Empty for `ctrl-p,ctrl-q`."),
  })
  .meta({
    id: "ExecConfig",
    requiredInRequests: ["Cmd"],
    example: { Cmd: ["ls", "/"], AttachStdout: true, AttachStderr: true },
  });
export type ExecConfig = z.infer<typeof ExecConfig>;

export const ExecStart = z
  .object({
    Detach: z.boolean().describe("Answers once the process has started, without its output."),
    Tty: z.boolean().describe("Sends the output without frames."),
    ConsoleSize: ConsoleSize.optional(),
  })
  .meta({ id: "ExecStartConfig", example: { Detach: false, Tty: false } });

export const ExecInspect = z
  .object({
    ID: z.string(),
    Running: z.boolean(),
    ExitCode: z.int().nullable().describe("Null until the process has exited."),
    ProcessConfig: z.object({
      tty: z.boolean(),
      entrypoint: z.string(),
      arguments: Strings,
      privileged: z.boolean(),
      user: z.string().optional(),
    }),
    OpenStdin: z.boolean(),
    OpenStderr: z.boolean(),
    OpenStdout: z.boolean(),
    CanRemove: z.boolean(),
    ContainerID: z.string(),
    DetachKeys: z.string().describe("The key codes in base64; empty for the default."),
    Pid: z.int().describe("On the host."),
  })
  .meta({
    id: "ExecInspectResponse",
    example: {
      ID: "c1d07e52".repeat(8),
      Running: false,
      ExitCode: 0,
      ProcessConfig: { tty: false, entrypoint: "ls", arguments: ["/"], privileged: false },
      OpenStdin: false,
      OpenStderr: true,
      OpenStdout: true,
      CanRemove: false,
      ContainerID: "4f66ad9a".repeat(8),
      DetachKeys: "",
      Pid: 4242,
    },
  });
export type ExecInspect = z.infer<typeof ExecInspect>;
