import * as z from "zod";
import { queryFilters } from "#core/api/common";
import { NotAManager } from "#core/api/swarm";
import { Secret } from "#core/api/swarm-secrets";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "SecretList",
  summary: "List secrets",
  query: z.object({ filters: queryFilters("id", "label", "name", "names") }),
  responses: { 200: json("The secrets that pass the filters", z.array(Secret)), 503: NotAManager },
  handle: async ({ query }, { cluster }) => ({
    status: 200,
    body: (await cluster.read()).files("secrets", query.filters),
  }),
});
