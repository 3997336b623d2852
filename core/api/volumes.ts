import * as z from "zod";
import { DateTime, Int64, StringMap } from "./common.ts";

export const Volume = z
  .object({
    CreatedAt: DateTime.describe("When the volume was made."),
    Driver: z.string().describe("What holds the data: `local`, or a plugin."),
    Labels: StringMap.nullable().describe("The keys and values that it was created with."),
    Mountpoint: z.string().describe("Where the data is on the host."),
    Name: z.string().describe("What containers mount it by. An anonymous volume has 64 random hexadecimal digits."),
    Options: StringMap.nullable().describe("What the driver was given when the volume was created."),
    Scope: z.enum(["local", "global"]).describe("Whether the volume exists on this host alone."),
    Status: z.record(z.string(), z.unknown()).optional().describe("Details from the driver. `local` gives none."),
    UsageData: z
      .object({
        RefCount: z.int().describe("How many containers use the volume."),
        Size: Int64.describe("Bytes in its files; -1 when unknown."),
      })
      .optional()
      .describe("Only in the report on disk usage."),
  })
  .meta({
    id: "Volume",
    description: "Storage that containers can mount, and that outlives them.",
    example: {
      CreatedAt: "2026-03-01T09:30:00Z",
      Driver: "local",
      Labels: { project: "shop" },
      Mountpoint: "/var/lib/davit/volumes/orders/_data",
      Name: "orders",
      Options: null,
      Scope: "local",
    },
  });
export type Volume = z.infer<typeof Volume>;

export const VolumeParams = z.object({
  name: z.string().meta({ description: "The volume's name.", example: "orders" }),
});

export const NoSuchVolume = "No such volume";
