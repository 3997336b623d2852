import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { LABEL_FILTER, queryFilters, UNTIL_FILTER } from "#core/api/filters";
import { ImageSummary } from "#core/api/images";
import type { ApiVersion } from "#core/api/version";
import { defineRoute, json } from "#core/http";
import { Filters } from "#core/lib/filters";

const FILTERS = {
  reference: 'one of its names matches this pattern, such as "team/*" or "busybox:1.*"',
  label: LABEL_FILTER,
  dangling: '"true" for images without a tag, or "false"',
  before: "it was created before this image",
  since: "it was created after this image",
  until: UNTIL_FILTER,
};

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
  description: "Lists the images on this engine, each once with all its names.",
  query: z.object({
    all: queryFlag.describe("Includes the unnamed images that others are built on."),
    filters: queryFilters(FILTERS, { dangling: ["false"] }),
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
      const names = Object.keys(FILTERS) as (keyof typeof FILTERS)[];
      const given = Object.fromEntries(names.map((name) => [name, query.filters.get(name)]));
      filters = new Filters({ ...given, reference: [...filters.get("reference"), query.filter] });
    }
    return { status: 200, body: images.list({ all: query.all, filters, sharedSize: query["shared-size"] }) };
  },
});
