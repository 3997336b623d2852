import * as z from "zod";
import { queryFilters } from "#core/api/filters";
import { REGISTRY_REFUSALS } from "#core/api/images";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, json } from "#core/http";
import { search } from "#core/registry";

const Hit = z
  .object({
    star_count: z.int().describe("How many of the registry's users have starred it."),
    is_official: z.boolean().describe("The registry marks it as one of its own curated images."),
    name: z.string().describe("The name to pull it by."),
    is_automated: z.boolean().describe("Always false; old clients expect the field."),
    description: z.string().describe("What its owner says of it."),
  })
  .meta({
    id: "ImageSearchResponseItem",
    description: "A repository that a search found.",
    example: { star_count: 3, is_official: false, name: "team/app", is_automated: false, description: "A shop" },
  });

export default defineRoute({
  operationId: "ImageSearch",
  summary: "Search a registry",
  description: "Uses the registry's `/v1/search`, which Docker Hub has and many others lack.",
  query: z.object({
    term: z.string().meta({
      description: "What to look for on Docker Hub, or `registry/term` for another registry.",
      example: "busybox",
    }),
    limit: z.int().default(0).describe("The most results to ask for, up to 100; by default 25."),
    filters: queryFilters(
      {
        stars: "it has at least this many stars",
        "is-official": '"true" for the registry\'s curated images, or "false"',
        "is-automated": '"true" matches nothing, and "false" everything',
      },
      { stars: ["3"] },
    ),
  }),
  headers: RegistryAuthHeaders,
  responses: { 200: json("The repositories that match", z.array(Hit)), ...REGISTRY_REFUSALS },
  async handle({ query: { term, limit, filters }, headers, signal }, { images }) {
    const hits = await search(images.registries, term, {
      limit,
      filters,
      credentials: headers["X-Registry-Auth"],
      signal,
    });
    return { status: 200, body: hits.map((hit) => ({ ...hit, is_automated: false })) };
  },
});
