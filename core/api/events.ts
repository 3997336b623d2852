import * as z from "zod";
import { EVENT_TYPES } from "#core/events/contract";
import { Int64, StringMap } from "./common.ts";

export const EventMessage = z
  .object({
    status: z.string().optional().describe("For containers and images: the same as `Action`."),
    id: z.string().optional().describe("For containers and images: the same as `Actor.ID`."),
    from: z.string().optional().describe("For containers: the image."),
    Type: z.enum(EVENT_TYPES).describe("The kind of object that the event is about."),
    Action: z.string().describe("What happened, such as `start` or `health_status: healthy`."),
    Actor: z
      .object({
        ID: z.string().describe("The object's ID. Volumes go by name, and so do images in some events."),
        Attributes: StringMap.describe("The object's name and labels, and the details."),
      })
      .meta({ id: "EventActor", description: "The object that an event is about." })
      .describe("The object that it happened to."),
    scope: z
      .enum(["local", "swarm"])
      .describe("`swarm` for a change to the swarm's records, and `local` for one on this engine."),
    time: Int64.describe("When it happened, in Unix seconds."),
    timeNano: Int64.describe("When it happened, in Unix nanoseconds. No two events share a value."),
  })
  .meta({
    id: "EventMessage",
    description: "Something that happened to one of the engine's objects.",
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
