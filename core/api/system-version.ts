import * as z from "zod";
import { StringMap } from "./common.ts";

const Component = z.object({
  Name: z.string().describe("Which part this is, such as `Engine` or `containerd`."),
  Version: z.string().describe("Its release, as it reports it."),
  Details: StringMap.describe("More about the component, for people to read."),
});

export const SystemVersion = z
  .object({
    Platform: z
      .object({ Name: z.string().describe("Davit and its own version.") })
      .describe("The product that answers."),
    Components: z.array(Component).describe("The engine, Davit, containerd, the default runtime and the init."),
    Version: z.string().describe("The Docker release whose behaviour is matched. Clients gate features on it."),
    ApiVersion: z.string().describe("The newest API version served."),
    MinAPIVersion: z.string().describe("The oldest API version served."),
    GitCommit: z.string().describe("Empty: a build is named by its version alone."),
    GoVersion: z.string().describe("The Node release that the daemon runs on."),
    Os: z.literal("linux").describe("The operating system that the daemon runs on."),
    Arch: z.string().describe("The host's CPU as image platforms spell it, such as `amd64`."),
    KernelVersion: z.string().describe("The kernel's release, as `uname -r` prints it."),
    Experimental: z.literal(true).optional().describe("Present when experimental features are on."),
    BuildTime: z.string().describe("Empty, as `GitCommit` is."),
  })
  .meta({
    id: "SystemVersion",
    description: "The versions of the engine and of the programs that it relies on.",
    example: {
      Platform: { Name: "Davit 0.1.0" },
      Components: [{ Name: "containerd", Version: "2.1.9", Details: { GitCommit: "" } }],
      Version: "28.5.2",
      ApiVersion: "1.51",
      MinAPIVersion: "1.24",
      GitCommit: "",
      GoVersion: "node24.23.0",
      Os: "linux",
      Arch: "amd64",
      KernelVersion: "6.1.0-28-amd64",
      BuildTime: "",
    },
  });
export type SystemVersion = z.infer<typeof SystemVersion>;
