import { NotAManager } from "#core/api/swarm";
import { Config, ConfigParams } from "#core/api/swarm-secrets";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ConfigInspect",
  summary: "Inspect a config",
  description: "The reply holds the content, and the version that an update needs.",
  params: ConfigParams,
  responses: { 200: json("The config", Config), 404: "No such config", 503: NotAManager },
  handle: async ({ params }, { cluster }) => ({ status: 200, body: (await cluster.read()).file("configs", params.id) }),
});
