import { NotAManager, UnlockKey } from "#core/api/swarm";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "SwarmUnlockkey",
  summary: "Get the key that unlocks managers",
  description: "Keep it somewhere else: a locked manager cannot give it.",
  responses: { 200: json("The key", UnlockKey), 503: NotAManager },
  handle: async (_, { cluster }) => ({ status: 200, body: { UnlockKey: (await cluster.read()).unlockKey() } }),
});
