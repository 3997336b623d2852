import * as z from "zod";
import { Int64, StringMap } from "./common.ts";

export const EventMessage = z
  .object({
    status: z.string().optional().describe("For containers and images: the same as `Action`."),
    id: z.string().optional().describe("For containers and images: the same as `Actor.ID`."),
    from: z.string().optional().describe("For containers: the image."),
    Type: z
      .enum([
        "builder",
        "config",
        "container",
        "daemon",
        "image",
        "network",
        "node",
        "plugin",
        "secret",
        "service",
        "volume",
      ])
      .describe("The kind of object that the event is about."),
    Action: z.string().describe("What happened, such as `start` or `health_status: healthy`."),
    Actor: z
      .object({ ID: z.string(), Attributes: StringMap.describe("The object's name and labels, and the details.") })
      .meta({ id: "EventActor" }),
    scope: z.enum(["local", "swarm"]),
    time: Int64.describe("Seconds since the epoch."),
    timeNano: Int64.describe("Nanoseconds since the epoch. It differs from one event to the next."),
  })
  .meta({
    id: "EventMessage",
    example: {
      status: "die",
      id: "5d0c4b1a7e92",
      from: "busybox",
      Type: "container",
      Action: "die",
      Actor: { ID: "5d0c4b1a7e92", Attributes: { exitCode: "0", image: "busybox", name: "web" } },
      scope: "local",
      time: 1767225600,
      timeNano: 1767225600000000000,
    },
  });
export type EventMessage = z.infer<typeof EventMessage>;
