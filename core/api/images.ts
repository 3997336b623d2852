import * as z from "zod";
import { formatPlatform } from "#core/registry";
import { DateTime, Int64, StringMap, Strings } from "./common.ts";
import { ContainerConfig } from "./container-config.ts";
import { decodeJson } from "./decode.ts";

export const ImageParams = z.object({ name: z.string().describe("An image's name, ID or ID prefix.") });
export const NO_SUCH_IMAGE = "No such image";

/** What a registry's refusals become. */
export const REGISTRY_REFUSALS = {
  401: "The registry wants other credentials",
  403: "The registry denies access",
  404: "The registry has no such image",
};

export const OciPlatform = z
  .object({
    architecture: z.string(),
    os: z.string(),
    "os.version": z.string().optional(),
    "os.features": Strings.optional(),
    variant: z.string().optional(),
  })
  .meta({ id: "OCIPlatform", example: { architecture: "arm", os: "linux", variant: "v7" } });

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
  .describe("An `OCIPlatform` in JSON, which the image must suit.");

const Id = z.string().describe("The digest of the image's configuration.");
const RepoTags = Strings.describe("Its names with a tag.");
const RepoDigests = Strings.describe("Its names with the digest of a manifest that it was pulled or pushed with.");
const Size = Int64.describe("Bytes in the files of all its layers.");
const VirtualSize = Int64.optional().describe("The same as `Size`. Only before API 1.44.");
const EXAMPLE_ID = `sha256:${"6aee35d8".repeat(8)}`;

export const ImageSummary = z
  .object({
    Containers: z.int().describe("How many containers use it. -1 before API 1.51."),
    Created: Int64.describe("In Unix seconds."),
    Id,
    Labels: StringMap.nullable(),
    ParentId: z.string().describe("The image that it was built on here; empty for a pulled one."),
    RepoDigests,
    RepoTags,
    SharedSize: Int64.describe("Bytes in layers that other images have too; -1 unless asked for."),
    Size,
    VirtualSize,
  })
  .meta({
    id: "ImageSummary",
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
      "The defaults for containers. Fields that only a container has, such as `Tty`, are sent empty before API 1.50.",
  });

export const ImageInspect = z
  .object({
    Id,
    RepoTags,
    RepoDigests,
    Parent: z.string().describe("The image that it was built on here; empty for a pulled one."),
    Comment: z.string(),
    Created: DateTime.optional(),
    Container: z.string().optional().describe("The container that was committed. Only before API 1.45."),
    ContainerConfig: ContainerConfig.optional().describe("That container's settings. Only before API 1.45."),
    DockerVersion: z.string().describe("The release of the engine that made it, if it says."),
    Author: z.string(),
    Architecture: z.string(),
    Variant: z.string().optional(),
    Os: z.string(),
    OsVersion: z.string().optional(),
    Size,
    VirtualSize,
    GraphDriver: z.object({ Data: StringMap.nullable(), Name: z.string().describe("containerd's snapshotter.") }),
    RootFS: z.object({
      Type: z.string(),
      Layers: Strings.optional().describe("The digests of the layers' plain tars, lowest first."),
    }),
    Metadata: z.object({ LastTagTime: DateTime.describe("When it was last tagged here.") }),
    Config: ImageConfig,
  })
  .meta({ id: "ImageInspect" });
export type ImageInspect = z.infer<typeof ImageInspect>;

export const HistoryResponseItem = z
  .object({
    Comment: z.string(),
    Created: Int64.describe("In Unix seconds."),
    CreatedBy: z.string().describe("The command or instruction of this step."),
    Id: z.string().describe("The image that this step gave, or `<missing>` if it is not here."),
    Size: Int64.describe("Bytes that this step added."),
    Tags: Strings.nullable(),
  })
  .meta({
    id: "HistoryResponseItem",
    example: { Comment: "", Created: 1700000000, CreatedBy: "COPY app /", Id: EXAMPLE_ID, Size: 4096, Tags: ["app:1"] },
  });
export type HistoryResponseItem = z.infer<typeof HistoryResponseItem>;

export const ImageDeleteResponseItem = z
  .object({
    Untagged: z.string().optional().describe("A name that was removed."),
    Deleted: z.string().optional().describe("An image or a layer that was deleted."),
  })
  .meta({ id: "ImageDeleteResponseItem", example: { Untagged: "busybox:latest" } });
export type ImageDeleteResponseItem = z.infer<typeof ImageDeleteResponseItem>;
