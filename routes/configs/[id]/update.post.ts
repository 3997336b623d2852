import * as z from "zod";
import { NotAManager, queryVersion } from "#core/api/swarm";
import { ConfigParams, ConfigSpec } from "#core/api/swarm-secrets";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ConfigUpdate",
  summary: "Change a config's labels",
  description:
    "Send the spec back with other labels. To change the content, create a new config and update its services.",
  params: ConfigParams,
  query: z.object({ version: queryVersion }),
  body: ConfigSpec,
  responses: { 200: "Changed", 404: "No such config", 503: NotAManager },
  async handle({ params, query, body }, { cluster }) {
    await cluster.write("updateFile", { kind: "configs", reference: params.id, version: query.version, spec: body });
    return { status: 200 };
  },
});
