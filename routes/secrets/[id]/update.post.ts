import * as z from "zod";
import { NotAManager, queryVersion } from "#core/api/swarm";
import { SecretParams, SecretSpec } from "#core/api/swarm-secrets";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SecretUpdate",
  summary: "Change a secret's labels",
  description:
    "Send the spec back with other labels. To change the content, create a new secret and update its services.",
  params: SecretParams,
  query: z.object({ version: queryVersion }),
  body: SecretSpec,
  responses: { 200: "Changed", 404: "No such secret", 503: NotAManager },
  async handle({ params, query, body }, { cluster }) {
    await cluster.write("updateFile", { kind: "secrets", reference: params.id, version: query.version, spec: body });
    return { status: 200 };
  },
});
