import * as z from "zod";
import { queryFilters } from "#core/api/common";
import { REGISTRY_REFUSALS } from "#core/api/images";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, json } from "#core/http";
import { search } from "#core/registry";

const Hit = z
  .object({
    star_count: z.int(),
    is_official: z.boolean(),
    name: z.string(),
    is_automated: z.boolean().describe("Always false."),
    description: z.string(),
  })
  .meta({
    id: "ImageSearchResponseItem",
    example: { star_count: 3, is_official: false, name: "team/app", is_automated: false, description: "A shop" },
  });

export default defineRoute({
  operationId: "ImageSearch",
  summary: "Search a registry",
  query: z.object({
    term: z.string().describe("What to look for on Docker Hub, or `registry/term` for another registry."),
    limit: z.int().default(0).describe("The most results to ask for, up to 100; by default 25."),
    filters: queryFilters("is-automated", "is-official", "stars"),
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
