import * as z from "zod";
import { queryFilters, queryFlag } from "#core/api/common";
import { ContainerSummary } from "#core/api/container-views";
import { LIST_FILTERS } from "#core/containers";
import { defineRoute, json, Serialized } from "#core/http";

export default defineRoute({
  operationId: "ContainerList",
  summary: "List containers, newest first",
  query: z.object({
    all: queryFlag.describe("Includes containers that are not running."),
    limit: z.int().optional().describe("Only the newest so many, running or not."),
    size: queryFlag.describe("Adds `SizeRw` and `SizeRootFs`."),
    filters: queryFilters(...LIST_FILTERS),
  }),
  responses: { 200: json("The containers", z.array(ContainerSummary)), 404: "`before` or `since` names no container" },
  async handle({ query }, { containers }) {
    return {
      status: 200,
      body: query.size
        ? await containers.listWithSizes(query)
        : new Serialized<ContainerSummary[]>(containers.listAsJson(query)),
    };
  },
});
