import * as z from "zod";
import { Int64, Strings } from "#core/api/common";
import { PRUNE_LABEL_FILTERS, queryFilters } from "#core/api/filters";
import { defineRoute, json } from "#core/http";

const VolumePruneResponse = z
  .object({
    VolumesDeleted: Strings.describe("The names of the removed volumes."),
    SpaceReclaimed: Int64.describe("Bytes that their files held."),
  })
  .meta({
    id: "VolumePruneResponse",
    description: "What a prune of volumes removed.",
    example: { VolumesDeleted: ["orders"], SpaceReclaimed: 4096 },
  });

export default defineRoute({
  operationId: "VolumePrune",
  summary: "Remove unused volumes",
  description:
    "Removes anonymous volumes, and named ones too with the filter `all=true` or before API 1.42. Volumes with options or of other drivers stay.",
  query: z.object({
    filters: queryFilters({ all: '"true" takes named volumes too', ...PRUNE_LABEL_FILTERS }, { "label!": ["keep"] }),
  }),
  responses: { 200: json("What was removed", VolumePruneResponse), 409: "Another prune is running" },
  async handle({ query: { filters }, version }, { volumes }) {
    const { names, bytes } = await volumes.prune(filters, filters.boolean("all") ?? version.before("1.42"));
    return { status: 200, body: { VolumesDeleted: names, SpaceReclaimed: bytes } };
  },
});
