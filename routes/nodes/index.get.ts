import * as z from "zod";
import { queryFilters } from "#core/api/common";
import { NotAManager } from "#core/api/swarm";
import { SwarmNode } from "#core/api/swarm-nodes";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "NodeList",
  summary: "List nodes",
  query: z.object({ filters: queryFilters("id", "label", "membership", "name", "node.label", "role") }),
  responses: { 200: json("The nodes that pass the filters", z.array(SwarmNode)), 503: NotAManager },
  handle: async ({ query }, { cluster }) => ({ status: 200, body: (await cluster.read()).nodes(query.filters) }),
});
