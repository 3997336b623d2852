import * as z from "zod";
import { Int64, queryFilters, Strings } from "#core/api/common";
import { defineRoute, json } from "#core/http";

const Pruned = z
  .object({ ContainersDeleted: Strings.nullable(), SpaceReclaimed: Int64.describe("Bytes.") })
  .meta({ id: "ContainerPruneResponse", example: { ContainersDeleted: ["4f66ad9a".repeat(8)], SpaceReclaimed: 8192 } });

export default defineRoute({
  operationId: "ContainerPrune",
  summary: "Remove the containers that are not running",
  query: z.object({ filters: queryFilters("until", "label", "label!") }),
  responses: { 200: json("What was removed", Pruned) },
  async handle({ query }, { containers }) {
    const { ids, bytes } = await containers.prune(query.filters);
    return { status: 200, body: { ContainersDeleted: ids.length > 0 ? ids : null, SpaceReclaimed: bytes } };
  },
});
