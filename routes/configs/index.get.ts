import * as z from "zod";
import { queryFilters, SWARM_FILTERS } from "#core/api/filters";
import { NotAManager } from "#core/api/swarm";
import { Config } from "#core/api/swarm-secrets";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ConfigList",
  summary: "List configs",
  description: "Each config comes with its content. Only a manager can answer.",
  query: z.object({
    filters: queryFilters({ ...SWARM_FILTERS, names: "its name is exactly this" }, { label: ["project=shop"] }),
  }),
  responses: { 200: json("The configs that pass the filters", z.array(Config)), 503: NotAManager },
  handle: async ({ query }, { cluster }) => ({
    status: 200,
    body: (await cluster.read()).files("configs", query.filters),
  }),
});
