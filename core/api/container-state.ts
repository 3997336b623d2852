import * as z from "zod";
import { DateTime } from "./common.ts";

export const ContainerStatus = z.enum(["created", "running", "paused", "restarting", "removing", "exited", "dead"]);

export const Health = z
  .object({
    Status: z.enum(["starting", "healthy", "unhealthy"]),
    FailingStreak: z.int(),
    Log: z
      .array(z.object({ Start: DateTime, End: DateTime, ExitCode: z.int(), Output: z.string() }))
      .describe("The last five checks, oldest first."),
  })
  .meta({ id: "Health" });
export type Health = z.infer<typeof Health>;

export const ContainerState = z
  .object({
    Status: ContainerStatus,
    Running: z.boolean().describe("Also true while paused or restarting."),
    Paused: z.boolean(),
    Restarting: z.boolean(),
    OOMKilled: z.boolean().describe("A process was killed for lack of memory since the last start."),
    Dead: z.boolean(),
    Pid: z.int(),
    ExitCode: z.int(),
    Error: z.string(),
    StartedAt: DateTime,
    FinishedAt: DateTime,
    Health: Health.optional(),
  })
  .meta({
    id: "ContainerState",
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
