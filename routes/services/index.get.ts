import * as z from "zod";
import { queryFilters, queryFlag } from "#core/api/common";
import { NotAManager } from "#core/api/swarm";
import { Service } from "#core/api/swarm-services";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ServiceList",
  summary: "List services",
  query: z.object({
    filters: queryFilters("id", "label", "mode", "name", "runtime"),
    status: queryFlag.describe("Counts each service's tasks."),
  }),
  responses: { 200: json("The services that pass the filters", z.array(Service)), 503: NotAManager },
  handle: async ({ query }, { cluster }) => ({
    status: 200,
    body: (await cluster.read()).services(query.filters, query.status),
  }),
});
