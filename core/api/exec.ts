import * as z from "zod";
import { Strings, Words } from "./common.ts";
import { ConsoleSize } from "./host-config.ts";

export const ExecParams = z.object({ id: z.string().describe("The ID that creating the exec gave.") });
export const NoSuchExec = "No such exec";

export const ExecConfig = z
  .object({
    Cmd: Words.describe("The program and its arguments. No shell reads them, and the entrypoint is not used."),
    Env: Strings.describe("Variables as `NAME=value`, laid over the container's."),
    User: z
      .string()
      .describe("Who it runs as: `user` or `user:group`, by name or number. Empty for the container's user."),
    WorkingDir: z
      .string()
      .describe("The absolute path that it starts in. Empty for the container's working directory."),
    Privileged: z.boolean().describe("Gives the process every capability."),
    Tty: z.boolean().describe("Gives the process a terminal."),
    ConsoleSize: ConsoleSize.optional(),
    AttachStdin: z.boolean().describe("Passes what the client sends after the start to the process's input."),
    AttachStdout: z.boolean().describe("Sends standard output to the client that starts it."),
    AttachStderr: z.boolean().describe("Sends standard error to the client that starts it."),
    DetachKeys: z.string().describe("Keys that end a terminal session, such as `ctrl-a,d`. Empty for `ctrl-p,ctrl-q`."),
  })
  .meta({
    id: "ExecConfig",
    description: "A command to run in a container, and which of its streams the client wants.",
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
  .meta({
    id: "ExecStartConfig",
    description: "How the client wants to follow the process. Without a body it stays attached and gets frames.",
    example: { Detach: false, Tty: false },
  });

export const ExecInspect = z
  .object({
    ID: z.string().describe("The ID that creating the exec gave."),
    Running: z.boolean().describe("Its process has been started and has not exited."),
    ExitCode: z.int().nullable().describe("How the process ended; null until it has."),
    ProcessConfig: z
      .object({
        tty: z.boolean().describe("The process has a terminal."),
        entrypoint: z.string().describe("The program, which is the first word of `Cmd`."),
        arguments: Strings.describe("The other words of `Cmd`."),
        privileged: z.boolean().describe("The process has every capability."),
        user: z
          .string()
          .optional()
          .describe("Who the process runs as; absent if neither the exec nor the container names anyone."),
      })
      .describe("What it runs, and how."),
    OpenStdin: z.boolean().describe("It was created with `AttachStdin`."),
    OpenStderr: z.boolean().describe("It was created with `AttachStderr`."),
    OpenStdout: z.boolean().describe("It was created with `AttachStdout`."),
    CanRemove: z.boolean().describe("Always false: the daemon forgets finished execs by itself."),
    ContainerID: z.string().describe("The container that it runs in."),
    DetachKeys: z.string().describe("The key codes in base64; empty for the default."),
    Pid: z.int().describe("The process's ID on the host; 0 before the start."),
  })
  .meta({
    id: "ExecInspectResponse",
    description: "An exec's command and state.",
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
