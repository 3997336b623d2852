import { NotAManager } from "#core/api/swarm";
import { NodeParams, SwarmNode } from "#core/api/swarm-nodes";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "NodeInspect",
  summary: "Inspect a node",
  description: "Gives its role, resources and state, and the version that an update needs.",
  params: NodeParams,
  responses: { 200: json("The node", SwarmNode), 404: "No such node", 503: NotAManager },
  handle: async ({ params }, { cluster }) => ({ status: 200, body: (await cluster.read()).node(params.id) }),
});
