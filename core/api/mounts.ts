import * as z from "zod";
import { Int64, StringMap, Strings } from "./common.ts";

export const MountRequest = z
  .object({
    Type: z.string().describe("What to mount: `bind`, `volume`, `tmpfs` or `image`."),
    Source: z
      .string()
      .optional()
      .describe("A host path, a volume's name or an image. Empty for a tmpfs or a new anonymous volume."),
    Target: z.string().describe("The absolute path inside the container."),
    ReadOnly: z.boolean().optional().describe("Forbids writes. An image is always read-only."),
    Consistency: z.string().optional().describe("A hint for Docker Desktop. Mounts on Linux are always consistent."),
    BindOptions: z
      .object({
        Propagation: z
          .string()
          .optional()
          .describe(
            "Which way later mounts spread: `rprivate` (the default), `private`, `rslave`, `slave`, `rshared` or `shared`.",
          ),
        NonRecursive: z.boolean().optional().describe("Leaves out what is mounted below the source."),
        CreateMountpoint: z
          .boolean()
          .optional()
          .describe("Makes a missing source as a folder, instead of refusing it."),
        ReadOnlyNonRecursive: z.boolean().optional().describe("Leaves mounts below the source writable."),
        ReadOnlyForceRecursive: z.boolean().optional().describe("Fails unless mounts below can be made read-only."),
      })
      .optional()
      .describe("Only for the type `bind`."),
    VolumeOptions: z
      .object({
        NoCopy: z.boolean().optional().describe("Does not seed an empty volume from the image."),
        Labels: StringMap.optional().describe("Labels for the volume, if it has to be made."),
        Subpath: z.string().optional().describe("Mounts this path of the volume instead of its root."),
        DriverConfig: z
          .object({
            Name: z.string().optional().describe("The volume driver; `local` by default."),
            Options: StringMap.optional().describe("The driver's options, as `DriverOpts` when a volume is created."),
          })
          .optional()
          .describe("How to make the volume, if it does not exist."),
      })
      .optional()
      .describe("Only for the type `volume`."),
    ImageOptions: z
      .object({
        Subpath: z.string().optional().describe("Mounts this relative path of the image instead of its root."),
      })
      .optional()
      .describe("Only for the type `image`."),
    TmpfsOptions: z
      .object({
        SizeBytes: Int64.optional().describe(
          "The most bytes that it may hold. By default the kernel's limit, half of the host's memory.",
        ),
        Mode: z
          .int()
          .optional()
          .describe(
            "Its permissions as a number, such as 448 for 0700. By default those of the image's folder, or 1777.",
          ),
        Options: z
          .array(Strings)
          .optional()
          .describe('`[["exec"]]` lets programs on it run. The only other option is `noexec`, the default.'),
      })
      .optional()
      .describe("Only for the type `tmpfs`."),
  })
  .meta({
    id: "Mount",
    description: "A request to mount something in a container. Only the options of its `Type` may be given.",
  });
export type MountRequest = z.infer<typeof MountRequest>;

export const MountPoint = z
  .object({
    Type: z
      .enum(["bind", "volume", "tmpfs", "image"])
      .describe("What is mounted: a host path, a volume, a filesystem in memory or an image."),
    Name: z.string().optional().describe("The name of the volume or image."),
    Source: z.string().describe("Where the data is on the host; empty for a tmpfs or an image."),
    Destination: z.string().describe("The path inside the container."),
    Driver: z.string().optional().describe("The volume's driver; absent for other types."),
    Mode: z.string().describe("The options as the user gave them in `Binds`, such as `ro,z`."),
    RW: z.boolean().describe("The container may write to it."),
    Propagation: z
      .string()
      .describe("Which way later mounts spread between host and container, such as `rprivate`; empty for a volume."),
  })
  .meta({ id: "MountPoint", description: "Something that is mounted in a container." });
export type MountPoint = z.infer<typeof MountPoint>;
