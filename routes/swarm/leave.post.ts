import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { unavailable } from "#core/errors";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SwarmLeave",
  summary: "Leave the swarm",
  description: "Davit cannot join one, so this always fails, with the status that clean-up scripts pass over.",
  query: z.object({ force: queryFlag.describe("Leaves even if that breaks the swarm.") }),
  responses: { 503: "This node is not part of a swarm" },
  handle() {
    throw unavailable("This node is not part of a swarm");
  },
});
