import * as z from "zod";
import { Int64, Strings } from "#core/api/common";
import { PRUNE_LABEL_FILTERS, queryFilters, UNTIL_FILTER } from "#core/api/filters";
import { defineRoute, json } from "#core/http";

const Pruned = z
  .object({
    ContainersDeleted: Strings.nullable().describe("The IDs of the removed containers; null if there were none."),
    SpaceReclaimed: Int64.describe("Bytes that those containers had written."),
  })
  .meta({
    id: "ContainerPruneResponse",
    description: "What a prune of containers removed.",
    example: { ContainersDeleted: ["4f66ad9a".repeat(8)], SpaceReclaimed: 8192 },
  });

export default defineRoute({
  operationId: "ContainerPrune",
  summary: "Remove the containers that are not running",
  description: "Without filters this takes every one of them, also those that were never started. Their volumes stay.",
  query: z.object({
    filters: queryFilters({ until: UNTIL_FILTER, ...PRUNE_LABEL_FILTERS }, { until: ["24h"], "label!": ["keep"] }),
  }),
  responses: { 200: json("What was removed", Pruned) },
  async handle({ query }, { containers }) {
    const { ids, bytes } = await containers.prune(query.filters);
    return { status: 200, body: { ContainersDeleted: ids.length > 0 ? ids : null, SpaceReclaimed: bytes } };
  },
});
