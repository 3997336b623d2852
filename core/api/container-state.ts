import * as z from "zod";
import { DateTime } from "./common.ts";

export const ContainerStatus = z.enum(["created", "running", "paused", "restarting", "removing", "exited", "dead"]);

export const Health = z
  .object({
    Status: z
      .enum(["starting", "healthy", "unhealthy"])
      .describe(
        "`starting` lasts until a check passes or `Retries` have failed in a row. A stopped one is `unhealthy`.",
      ),
    FailingStreak: z
      .int()
      .describe("Checks that have failed since the last one passed, leaving out those in the start period."),
    Log: z
      .array(
        z.object({
          Start: DateTime.describe("When the check began."),
          End: DateTime.describe("When the check exited or was killed."),
          ExitCode: z
            .int()
            .describe("0 for a pass, -1 if the check timed out or could not be run, and otherwise the command's code."),
          Output: z.string().describe("The first 4,096 bytes that the check printed, or why it could not be run."),
        }),
      )
      .describe("The last five checks, oldest first."),
  })
  .meta({ id: "Health", description: "What a container's health checks have found." });
export type Health = z.infer<typeof Health>;

export const ContainerState = z
  .object({
    Status: ContainerStatus.describe("The state in one word. `dead` is a container whose removal did not finish."),
    Running: z.boolean().describe("Also true while paused or restarting."),
    Paused: z.boolean().describe("Its processes are frozen."),
    Restarting: z.boolean().describe("It has exited, and its restart policy is about to start it again."),
    OOMKilled: z.boolean().describe("A process was killed for lack of memory since the last start."),
    Dead: z.boolean().describe("Its removal did not finish. It can only be removed again."),
    Pid: z.int().describe("The ID on the host of its first process; 0 when there is none."),
    ExitCode: z
      .int()
      .describe("How the last run ended. A process that a signal killed gives 128 plus the signal's number."),
    Error: z.string().describe("Why the last start failed; empty if it did not."),
    StartedAt: DateTime.describe("When it last started; the year 1 if it never has."),
    FinishedAt: DateTime.describe("When it last exited; the year 1 if it never has."),
    Health: Health.optional().describe("Only for a container with a health check, once it has been started."),
  })
  .meta({
    id: "ContainerState",
    description: "Whether a container runs, and how its last run ended.",
    example: {
      Status: "exited",
      Running: false,
      Paused: false,
      Restarting: false,
      OOMKilled: false,
      Dead: false,
      Pid: 0,
      ExitCode: 0,
      Error: "",
      StartedAt: "2026-03-01T09:30:00Z",
      FinishedAt: "2026-03-01T09:30:05Z",
    },
  });
export type ContainerState = z.infer<typeof ContainerState>;
