import { NotAManager } from "#core/api/swarm";
import { SecretParams } from "#core/api/swarm-secrets";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SecretDelete",
  summary: "Remove a secret",
  description: "A secret that a service uses is refused, with the names of those services.",
  params: SecretParams,
  responses: { 204: "Removed", 404: "No such secret", 503: NotAManager },
  async handle({ params }, { cluster }) {
    await cluster.write("removeFile", { kind: "secrets", reference: params.id });
    return { status: 204 };
  },
});
