import * as z from "zod";
import { queryFilters } from "#core/api/common";
import { NotAManager } from "#core/api/swarm";
import { Config } from "#core/api/swarm-secrets";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ConfigList",
  summary: "List configs",
  query: z.object({ filters: queryFilters("id", "label", "name", "names") }),
  responses: { 200: json("The configs that pass the filters", z.array(Config)), 503: NotAManager },
  handle: async ({ query }, { cluster }) => ({
    status: 200,
    body: (await cluster.read()).files("configs", query.filters),
  }),
});
