import { NotAManager } from "#core/api/swarm";
import { ConfigParams } from "#core/api/swarm-secrets";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ConfigDelete",
  summary: "Remove a config",
  description: "A config that a service uses is refused, with the names of those services.",
  params: ConfigParams,
  responses: { 204: "Removed", 404: "No such config", 503: NotAManager },
  async handle({ params }, { cluster }) {
    await cluster.write("removeFile", { kind: "configs", reference: params.id });
    return { status: 204 };
  },
});
