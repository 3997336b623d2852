import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SwarmLeave",
  summary: "Leave the swarm",
  description: "Stops this node's tasks and deletes its credentials. The managers list it until it is removed there.",
  query: z.object({ force: queryFlag.describe("Leaves even as a manager, which can cost the swarm its quorum.") }),
  responses: { 200: "Left", 503: "This node is in no swarm, or is a manager" },
  async handle({ query }, { cluster }) {
    await cluster.leave(query.force);
    return { status: 200 };
  },
});
