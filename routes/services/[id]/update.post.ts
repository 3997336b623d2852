import * as z from "zod";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { NotAManager, queryVersion } from "#core/api/swarm";
import { ServiceParams, ServiceSpec, ServiceWarnings } from "#core/api/swarm-services";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ServiceUpdate",
  summary: "Change a service",
  description:
    "The body replaces the whole spec: inspect the service, change its `Spec` and send that back. Tasks are replaced after the reply.",
  params: ServiceParams,
  query: z.object({
    version: queryVersion,
    registryAuthFrom: z
      .enum(["spec", "previous-spec"])
      .default("spec")
      .describe("Whose credentials to keep when the request has none."),
    rollback: z
      .enum(["previous", "none"])
      .optional()
      .describe("`previous` returns to the spec before the last change, in place of the body."),
  }),
  headers: RegistryAuthHeaders,
  body: ServiceSpec,
  responses: {
    200: json(
      "Changed; the tasks follow",
      z
        .object({ Warnings: ServiceWarnings })
        .meta({ id: "ServiceUpdateResponse", description: "The outcome of a change to a service." }),
    ),
    403: "It names a network that services cannot use",
    404: "No such service or network",
    501: "It changes the name or mode, or needs something that Davit lacks",
    503: NotAManager,
  },
  async handle({ params, query, headers, body }, { cluster }) {
    const credentials = headers["X-Registry-Auth"];
    const result = await cluster.write("updateService", { ...query, reference: params.id, spec: body, credentials });
    return { status: 200, body: result };
  },
});
