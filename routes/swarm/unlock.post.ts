import { UnlockKey } from "#core/api/swarm";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SwarmUnlock",
  summary: "Unlock a manager that has restarted",
  description:
    "With `AutoLockManagers`, a manager takes no part in the swarm after a restart until it has been given the key.",
  body: UnlockKey,
  responses: { 200: "Unlocked", 409: "This node is not locked", 503: "This node is in no swarm" },
  async handle({ body }, { cluster }) {
    await cluster.unlock(body.UnlockKey);
    return { status: 200 };
  },
});
