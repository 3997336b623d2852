import { NotAManager } from "#core/api/swarm";
import { ServiceParams } from "#core/api/swarm-services";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ServiceDelete",
  summary: "Remove a service and its tasks",
  description: "The reply does not wait for the nodes to stop the containers.",
  params: ServiceParams,
  responses: { 200: "Removed", 404: "No such service", 503: NotAManager },
  async handle({ params }, { cluster }) {
    await cluster.write("removeService", { reference: params.id });
    return { status: 200 };
  },
});
