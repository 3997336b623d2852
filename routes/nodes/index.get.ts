import * as z from "zod";
import { queryFilters, SWARM_FILTERS } from "#core/api/filters";
import { NotAManager } from "#core/api/swarm";
import { SwarmNode } from "#core/api/swarm-nodes";
import { defineRoute, json } from "#core/http";

const FILTERS = {
  ...SWARM_FILTERS,
  label: 'its daemon has all these labels, each as "key" or "key=value"',
  "node.label": "its spec has all these labels",
  role: '"manager" or "worker"',
  membership: '"accepted", which every node is, or "pending"',
};

export default defineRoute({
  operationId: "NodeList",
  summary: "List nodes",
  description: "Nodes that are down stay in the list until they are removed. Only a manager can answer.",
  query: z.object({ filters: queryFilters(FILTERS, { role: ["manager"] }) }),
  responses: { 200: json("The nodes that pass the filters", z.array(SwarmNode)), 503: NotAManager },
  handle: async ({ query }, { cluster }) => ({ status: 200, body: (await cluster.read()).nodes(query.filters) }),
});
