import { NotAManager, Swarm } from "#core/api/swarm";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "SwarmInspect",
  summary: "Inspect the swarm",
  description:
    "Gives its settings, and the tokens that other engines need in order to join. Only a manager can answer.",
  responses: { 200: json("The swarm", Swarm), 503: NotAManager },
  handle: async (_, { cluster }) => ({ status: 200, body: (await cluster.read()).swarm() }),
});
