import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { NotAManager } from "#core/api/swarm";
import { NodeParams } from "#core/api/swarm-nodes";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "NodeDelete",
  summary: "Remove a node, which ends its access to the swarm",
  description: "A manager must be demoted first. A removed node that reaches a manager again stops its tasks.",
  params: NodeParams,
  query: z.object({ force: queryFlag.describe("Also removes a worker that is not down.") }),
  responses: { 200: "Removed", 404: "No such node", 503: NotAManager },
  async handle({ params, query }, { cluster }) {
    await cluster.write("removeNode", { reference: params.id, force: query.force });
    return { status: 200 };
  },
});
