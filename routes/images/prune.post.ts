import * as z from "zod";
import { Int64 } from "#core/api/common";
import { PRUNE_LABEL_FILTERS, queryFilters, UNTIL_FILTER } from "#core/api/filters";
import { ImageDeleteResponseItem } from "#core/api/images";
import { defineRoute, json } from "#core/http";

const Pruned = z
  .object({
    ImagesDeleted: z
      .array(ImageDeleteResponseItem)
      .nullable()
      .describe("The names, images and layers that went; null if there were none."),
    SpaceReclaimed: Int64.describe("Bytes in the files of the layers that were freed."),
  })
  .meta({
    id: "ImagePruneResponse",
    description: "What a prune of images removed.",
    example: { ImagesDeleted: [{ Untagged: "app:1" }], SpaceReclaimed: 4096 },
  });

export default defineRoute({
  operationId: "ImagePrune",
  summary: "Delete unused images",
  description: "Deletes the images without a tag that no container uses, or with `dangling=false` tagged ones too.",
  query: z.object({
    filters: queryFilters(
      {
        dangling: '"true" (the default) takes only images without a tag, and "false" all unused ones',
        until: UNTIL_FILTER,
        ...PRUNE_LABEL_FILTERS,
      },
      { dangling: ["true"], until: ["24h"] },
    ),
  }),
  responses: { 200: json("What was deleted", Pruned) },
  async handle({ query }, { images }) {
    const { items, reclaimed } = await images.prune(query.filters);
    return { status: 200, body: { ImagesDeleted: items.length > 0 ? items : null, SpaceReclaimed: reclaimed } };
  },
});
