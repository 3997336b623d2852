import { NotAManager } from "#core/api/swarm";
import { Secret, SecretParams } from "#core/api/swarm-secrets";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "SecretInspect",
  summary: "Inspect a secret",
  description: "Gives its name, its labels and the version that an update needs, but never its content.",
  params: SecretParams,
  responses: { 200: json("The secret", Secret), 404: "No such secret", 503: NotAManager },
  handle: async ({ params }, { cluster }) => ({ status: 200, body: (await cluster.read()).file("secrets", params.id) }),
});
