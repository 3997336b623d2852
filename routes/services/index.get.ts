import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { queryFilters, SWARM_FILTERS } from "#core/api/filters";
import { NotAManager } from "#core/api/swarm";
import { Service } from "#core/api/swarm-services";
import { defineRoute, json } from "#core/http";

const FILTERS = {
  ...SWARM_FILTERS,
  mode: '"replicated", "global", "replicated-job" or "global-job"',
  runtime: '"container", which every service has',
};

export default defineRoute({
  operationId: "ServiceList",
  summary: "List services",
  description: "Only a manager can answer. With `status`, each service says how many of its tasks run.",
  query: z.object({
    filters: queryFilters(FILTERS, { label: ["project=shop"] }),
    status: queryFlag.describe("Adds `ServiceStatus`, the counts of each service's tasks."),
  }),
  responses: { 200: json("The services that pass the filters", z.array(Service)), 503: NotAManager },
  handle: async ({ query }, { cluster }) => ({
    status: 200,
    body: (await cluster.read()).services(query.filters, query.status),
  }),
});
