import * as z from "zod";
import { Int64, StringMap, Strings } from "./common.ts";

export const MountRequest = z
  .object({
    Type: z.string().describe("`bind`, `volume`, `tmpfs` or `image`."),
    Source: z.string().optional().describe("A host path, a volume's name or an image."),
    Target: z.string().describe("The path inside the container."),
    ReadOnly: z.boolean().optional(),
    Consistency: z.string().optional().describe("A hint for Docker Desktop. Mounts on Linux are always consistent."),
    BindOptions: z
      .object({
        Propagation: z.string().optional(),
        NonRecursive: z.boolean().optional().describe("Leaves out what is mounted below the source."),
        CreateMountpoint: z.boolean().optional().describe("Creates a missing source."),
        ReadOnlyNonRecursive: z.boolean().optional().describe("Leaves mounts below the source writable."),
        ReadOnlyForceRecursive: z.boolean().optional().describe("Fails unless mounts below can be made read-only."),
      })
      .optional(),
    VolumeOptions: z
      .object({
        NoCopy: z.boolean().optional().describe("Does not seed an empty volume from the image."),
        Labels: StringMap.optional(),
        Subpath: z.string().optional().describe("Mounts this path of the volume instead of its root."),
        DriverConfig: z.object({ Name: z.string().optional(), Options: StringMap.optional() }).optional(),
      })
      .optional(),
    ImageOptions: z.object({ Subpath: z.string().optional() }).optional(),
    TmpfsOptions: z
      .object({ SizeBytes: Int64.optional(), Mode: z.int().optional(), Options: z.array(Strings).optional() })
      .optional(),
  })
  .meta({ id: "Mount" });
export type MountRequest = z.infer<typeof MountRequest>;

export const MountPoint = z
  .object({
    Type: z.enum(["bind", "volume", "tmpfs", "image"]),
    Name: z.string().optional().describe("The volume's name."),
    Source: z.string().describe("Where the data is on the host."),
    Destination: z.string(),
    Driver: z.string().optional(),
    Mode: z.string().describe("The options as the user gave them."),
    RW: z.boolean(),
    Propagation: z.string(),
  })
  .meta({ id: "MountPoint" });
export type MountPoint = z.infer<typeof MountPoint>;
