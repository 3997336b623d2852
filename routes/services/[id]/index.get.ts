import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { NotAManager } from "#core/api/swarm";
import { Service, ServiceParams } from "#core/api/swarm-services";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ServiceInspect",
  summary: "Inspect a service",
  description: "Gives its spec, its ports, how an update is going, and the version that the next update needs.",
  params: ServiceParams,
  query: z.object({
    insertDefaults: queryFlag.describe(
      "Shows the defaults of the restart, update and stop settings that the spec leaves out.",
    ),
  }),
  responses: { 200: json("The service", Service), 404: "No such service", 503: NotAManager },
  handle: async ({ params, query }, { cluster }) => ({
    status: 200,
    body: (await cluster.read()).service(params.id, query.insertDefaults),
  }),
});
