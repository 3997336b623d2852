import * as z from "zod";
import { Int64, queryFilters } from "#core/api/common";
import { ImageDeleteResponseItem } from "#core/api/images";
import { defineRoute, json } from "#core/http";

const Pruned = z
  .object({
    ImagesDeleted: z.array(ImageDeleteResponseItem).nullable(),
    SpaceReclaimed: Int64.describe("Bytes in the files of the layers that were freed."),
  })
  .meta({ id: "ImagePruneResponse", example: { ImagesDeleted: [{ Untagged: "app:1" }], SpaceReclaimed: 4096 } });

export default defineRoute({
  operationId: "ImagePrune",
  summary: "Delete unused images",
  description: "Deletes the images without a tag that no container uses, or with `dangling=false` tagged ones too.",
  query: z.object({ filters: queryFilters("dangling", "until", "label", "label!") }),
  responses: { 200: json("What was deleted", Pruned) },
  async handle({ query }, { images }) {
    const { items, reclaimed } = await images.prune(query.filters);
    return { status: 200, body: { ImagesDeleted: items.length > 0 ? items : null, SpaceReclaimed: reclaimed } };
  },
});
