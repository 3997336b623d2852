import { SwarmJoinRequest } from "#core/api/swarm";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SwarmJoin",
  summary: "Join a swarm",
  description:
    "Send this to the engine that is to join. The token is passed on only to a manager that proves to be of its swarm.",
  body: SwarmJoinRequest,
  responses: { 200: "Joined", 503: "This node is in a swarm already, or no manager answers" },
  async handle({ body }, { cluster }) {
    await cluster.join(body);
    return { status: 200 };
  },
});
