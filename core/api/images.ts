import * as z from "zod";
import { formatPlatform } from "#core/registry";
import { DateTime, Int64, StringMap, Strings } from "./common.ts";
import { ContainerConfig } from "./container-config.ts";
import { decodeJson } from "./decode.ts";

export const ImageParams = z.object({
  name: z.string().meta({ description: "An image's name, ID or ID prefix.", example: "busybox" }),
});
export const NO_SUCH_IMAGE = "No such image";

/** What a registry's refusals become. */
export const REGISTRY_REFUSALS = {
  401: "The registry wants other credentials",
  403: "The registry denies access",
  404: "The registry has no such image",
};

export const OciPlatform = z
  .object({
    architecture: z.string().describe("The CPU as Go names it, such as `amd64` or `arm64`."),
    os: z.string().describe("The operating system, such as `linux`."),
    "os.version": z.string().optional().describe("The release of the operating system, which Windows images name."),
    "os.features": Strings.optional().describe("What the operating system must offer, which Windows images name."),
    variant: z.string().optional().describe("The CPU's generation, such as `v7` for `arm`."),
  })
  .meta({
    id: "OCIPlatform",
    description: "The kind of machine that an image runs on.",
    example: { architecture: "arm", os: "linux", variant: "v7" },
  });

const RequestedPlatform = OciPlatform.refine(
  ({ os, architecture }) => os && architecture,
  "both OS and Architecture must be provided",
);

/** Reads an `OCIPlatform` in JSON as `os/architecture[/variant]`. */
export const readJsonPlatform = (text: string): string => formatPlatform(decodeJson(RequestedPlatform, text));

export const queryPlatform = z
  .string()
  .optional()
  .transform((text) => (text ? readJsonPlatform(text) : undefined))
  .describe('A platform that the image must suit, as JSON such as `{"os":"linux","architecture":"amd64"}`.');

const Id = z.string().describe("The digest of the image's configuration.");
const RepoTags = Strings.describe("Its names with a tag.");
const RepoDigests = Strings.describe("Its names with the digest of a manifest that it was pulled or pushed with.");
const Size = Int64.describe("Bytes in the files of all its layers.");
const VirtualSize = Int64.optional().describe("The same as `Size`. Only before API 1.44.");
const EXAMPLE_ID = `sha256:${"6aee35d8".repeat(8)}`;

export const ImageSummary = z
  .object({
    Containers: z.int().describe("How many containers use it. -1 before API 1.51."),
    Created: Int64.describe("When it was built, in Unix seconds."),
    Id,
    Labels: StringMap.nullable().describe("The labels in its configuration, which its containers inherit."),
    ParentId: z.string().describe("The image that it was built on here; empty for a pulled one."),
    RepoDigests,
    RepoTags,
    SharedSize: Int64.describe("Bytes in layers that other images have too; -1 unless asked for."),
    Size,
    VirtualSize,
  })
  .meta({
    id: "ImageSummary",
    description: "An image as lists show it. Inspecting it gives more.",
    example: {
      Containers: 1,
      Created: 1700000000,
      Id: EXAMPLE_ID,
      Labels: null,
      ParentId: "",
      RepoDigests: [],
      RepoTags: ["busybox:latest"],
      SharedSize: -1,
      Size: 1984296,
    },
  });
export type ImageSummary = z.infer<typeof ImageSummary>;

const ImageConfig = ContainerConfig.partial()
  .required({
    Cmd: true,
    Entrypoint: true,
    Env: true,
    Labels: true,
    OnBuild: true,
    User: true,
    Volumes: true,
    WorkingDir: true,
  })
  .meta({
    id: "ImageConfig",
    description:
      "The defaults for containers, whose fields are described as a container uses them. Those that only a container has, such as `Tty`, are sent empty before API 1.50.",
  });

export const ImageInspect = z
  .object({
    Id,
    RepoTags,
    RepoDigests,
    Parent: z.string().describe("The image that it was built on here; empty for a pulled one."),
    Comment: z.string().describe("The message that it was committed or imported with."),
    Created: DateTime.optional().describe("When it was built; absent if the image does not say."),
    Container: z.string().optional().describe("The container that was committed. Only before API 1.45."),
    ContainerConfig: ContainerConfig.optional().describe("That container's settings. Only before API 1.45."),
    DockerVersion: z.string().describe("The release of the engine that made it, if it says."),
    Author: z.string().describe("Who made it, as given to a commit or in MAINTAINER."),
    Architecture: z.string().describe("The CPU that it runs on, such as `amd64`."),
    Variant: z.string().optional().describe("That CPU's generation, such as `v7` for `arm`."),
    Os: z.string().describe("The operating system that it runs on, such as `linux`."),
    OsVersion: z.string().optional().describe("The release of that system, which Windows images name."),
    Size,
    VirtualSize,
    GraphDriver: z
      .object({
        Data: StringMap.nullable().describe("Always null: the snapshotter's paths are not shown."),
        Name: z.string().describe("The containerd snapshotter that holds its layers."),
      })
      .describe("Where its files are kept."),
    RootFS: z
      .object({
        Type: z.string().describe("Always `layers`."),
        Layers: Strings.optional().describe("The digests of the layers' plain tars, lowest first."),
      })
      .describe("The layers that its filesystem is made of."),
    Metadata: z
      .object({ LastTagTime: DateTime.describe("When it was last tagged here.") })
      .describe("What this engine has noted, which does not travel with the image."),
    Config: ImageConfig.describe("The defaults for containers that are created from it."),
  })
  .meta({ id: "ImageInspect", description: "All that the daemon knows of an image." });
export type ImageInspect = z.infer<typeof ImageInspect>;

export const HistoryResponseItem = z
  .object({
    Comment: z.string().describe("The note that was recorded with the step."),
    Created: Int64.describe("When the step ran, in Unix seconds."),
    CreatedBy: z.string().describe("The command or instruction of this step."),
    Id: z.string().describe("The image that this step gave, or `<missing>` if it is not here."),
    Size: Int64.describe("Bytes that this step added."),
    Tags: Strings.nullable().describe("The names of the image that this step gave, if it is here and has any."),
  })
  .meta({
    id: "HistoryResponseItem",
    description: "One step in the making of an image.",
    example: { Comment: "", Created: 1700000000, CreatedBy: "COPY app /", Id: EXAMPLE_ID, Size: 4096, Tags: ["app:1"] },
  });
export type HistoryResponseItem = z.infer<typeof HistoryResponseItem>;

export const ImageDeleteResponseItem = z
  .object({
    Untagged: z.string().optional().describe("A name that was removed."),
    Deleted: z.string().optional().describe("An image or a layer that was deleted."),
  })
  .meta({
    id: "ImageDeleteResponseItem",
    description: "One thing that a removal took away. Exactly one field is set.",
    example: { Untagged: "busybox:latest" },
  });
export type ImageDeleteResponseItem = z.infer<typeof ImageDeleteResponseItem>;
