import { SwarmJoinRequest } from "#core/api/swarm";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SwarmJoin",
  summary: "Join a swarm",
  body: SwarmJoinRequest,
  responses: { 200: "Joined", 503: "This node is in a swarm already, or no manager answers" },
  async handle({ body }, { cluster }) {
    await cluster.join(body);
    return { status: 200 };
  },
});
