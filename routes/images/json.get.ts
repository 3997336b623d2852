import * as z from "zod";
import { queryFilters, queryFlag } from "#core/api/common";
import { ImageSummary } from "#core/api/images";
import type { ApiVersion } from "#core/api/version";
import { defineRoute, json } from "#core/http";
import { Filters } from "#core/lib/filters";

const FILTERS = ["before", "dangling", "label", "reference", "since", "until"] as const;

function forVersion(image: ImageSummary, version: ApiVersion): ImageSummary {
  const unnamed = version.before("1.43") && image.RepoTags.length + image.RepoDigests.length === 0;
  return {
    ...image,
    Containers: -1,
    ...(unnamed && { RepoTags: ["<none>:<none>"], RepoDigests: ["<none>@<none>"] }),
    ...(version.before("1.44") && { VirtualSize: image.Size }),
  };
}

export default defineRoute({
  operationId: "ImageList",
  summary: "List images",
  query: z.object({
    all: queryFlag.describe("Includes the unnamed images that others are built on."),
    filters: queryFilters(...FILTERS),
    filter: z.string().optional().describe("The `reference` filter of clients before API 1.41."),
    "shared-size": queryFlag.describe("Computes `SharedSize`."),
  }),
  responses: {
    200: json("The images, newest first", z.array(ImageSummary), (list, version) =>
      list.map((image) => forVersion(image, version)),
    ),
    404: "A `before` or `since` filter names no image",
  },
  handle({ query, version }, { images }) {
    let { filters } = query;
    if (query.filter && version.before("1.41")) {
      const given = Object.fromEntries(FILTERS.map((name) => [name, query.filters.get(name)]));
      filters = new Filters({ ...given, reference: [...filters.get("reference"), query.filter] });
    }
    return { status: 200, body: images.list({ all: query.all, filters, sharedSize: query["shared-size"] }) };
  },
});
