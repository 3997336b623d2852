import * as z from "zod";
import { NotAManager, queryVersion } from "#core/api/swarm";
import { NodeParams, NodeSpec } from "#core/api/swarm-nodes";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "NodeUpdate",
  summary: "Change a node's role, availability or labels",
  description:
    "Inspect the node, change its `Spec` and send that back. A demotion that would cost the quorum is refused.",
  params: NodeParams,
  query: z.object({ version: queryVersion }),
  body: NodeSpec,
  responses: { 200: "Changed", 404: "No such node", 503: NotAManager },
  async handle({ params, query, body }, { cluster }) {
    await cluster.write("updateNode", { reference: params.id, version: query.version, spec: body });
    return { status: 200 };
  },
});
