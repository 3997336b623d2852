import * as z from "zod";
import { queryFlag } from "./common.ts";
import type { ApiVersion } from "./version.ts";

export const ContainerParams = z.object({
  name: z.string().meta({ description: "The container's ID, a unique prefix of it, or its name.", example: "web" }),
});

export const NoSuchContainer = "No such container";

export const StopQuery = z.object({
  t: z
    .int()
    .optional()
    .describe("Seconds to wait before SIGKILL; negative waits forever. By default its `StopTimeout`, or 10."),
  signal: z.string().optional().describe("Sent instead of the container's stop signal, by name or number."),
});

export const KillQuery = z.object({
  signal: z.string().optional().describe("The signal, by name or number, such as `HUP` or `1`. SIGKILL by default."),
});

function cells(dimension: string) {
  const error = ({ input = "" }: { input?: unknown }) =>
    `invalid resize ${dimension} "${input}": ${typeof input === "number" ? "value out of range" : "invalid syntax"}`;
  return z.int({ error }).min(0).max(65535);
}

export const ResizeQuery = z.object({
  h: cells("height").meta({ description: "The terminal's height in rows.", example: 24 }),
  w: cells("width").meta({ description: "The terminal's width in columns.", example: 80 }),
});

export const AttachQuery = z.object({
  stream: queryFlag.describe("Stays for live output, until the container exits."),
  logs: queryFlag.describe("Sends the stored log first."),
  stdin: queryFlag.describe("Passes the client's bytes to the container."),
  stdout: queryFlag.describe("Includes standard output."),
  stderr: queryFlag.describe("Includes standard error."),
  detachKeys: z
    .string()
    .optional()
    .describe("Keys that end a terminal session, such as `ctrl-a,d`. By default `ctrl-p,ctrl-q`."),
});

export const OUTPUT_TYPES = ["application/vnd.docker.multiplexed-stream", "application/vnd.docker.raw-stream"] as const;

/** The media type of output. Framed output has had its own since API 1.42. */
export function streamHeaders(framed: boolean, version: ApiVersion): Record<string, string> {
  const kind = framed && !version.before("1.42") ? "multiplexed" : "raw";
  return { "Content-Type": `application/vnd.docker.${kind}-stream` };
}
