import * as z from "zod";
import { BuildCacheRecord } from "#core/api/build-cache";
import { Int64 } from "#core/api/common";
import { ContainerSummary } from "#core/api/container-views";
import { ImageSummary } from "#core/api/images";
import { Volume } from "#core/api/volumes";
import { defineRoute, json } from "#core/http";
import { USAGE_TYPES } from "#core/system";

const UsageType = z.enum(USAGE_TYPES, { error: ({ input }) => `unknown object type: ${input}` });
const listOf = <Item extends z.ZodType>(item: Item, what: string) =>
  z.array(item).nullable().describe(`${what} Null if \`type\` leaves them out.`);

const DataUsage = z
  .object({
    LayersSize: Int64.describe("Bytes in all image layers, each counted once; 0 unless images are asked for."),
    Images: listOf(ImageSummary, "The images, with their own and shared sizes."),
    Containers: listOf(ContainerSummary, "All containers, with the bytes that each has written."),
    Volumes: listOf(Volume, "Local volumes without options, with their sizes in `UsageData`."),
    BuildCache: listOf(BuildCacheRecord, "The records of the build cache."),
    BuilderSize: Int64.optional().describe("Bytes in the build cache; only before API 1.42, and left out when 0."),
  })
  .meta({
    id: "SystemDataUsageResponse",
    description: "The disk space that each kind of object takes.",
    example: { LayersSize: 0, Images: null, Containers: null, Volumes: [], BuildCache: null },
  });

export default defineRoute({
  operationId: "SystemDataUsage",
  summary: "Get the disk space that images, containers, volumes and the build cache take",
  description:
    "Containers and volumes are measured file by file, which can take long. `type` leaves out what is not needed.",
  query: z.object({ type: z.array(UsageType).optional().describe("What to measure; everything by default.") }),
  responses: {
    200: json("The sizes", DataUsage, (usage, version) => ({
      ...usage,
      ...(version.before("1.44") && {
        Images: usage.Images?.map((image) => ({ ...image, VirtualSize: image.Size })) ?? null,
      }),
      ...(version.before("1.42") && {
        BuilderSize: usage.BuildCache?.reduce((sum, { Size }) => sum + Size, 0) || undefined,
      }),
    })),
  },
  handle: async ({ query }, { system }) => ({ status: 200, body: await system.diskUsage(query.type) }),
});
