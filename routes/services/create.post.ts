import * as z from "zod";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { NotAManager } from "#core/api/swarm";
import { ServiceSpec, ServiceWarnings } from "#core/api/swarm-services";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ServiceCreate",
  summary: "Create a service",
  description: "The reply comes once the service is stored. List its tasks to see them start, or why they do not.",
  headers: RegistryAuthHeaders,
  body: ServiceSpec,
  responses: {
    201: json(
      "The service exists",
      z
        .object({
          ID: z.string().describe("The service's ID, which other operations take as well as its name."),
          Warnings: ServiceWarnings,
        })
        .meta({ id: "ServiceCreateResponse", description: "Names a service that has just been created." }),
    ),
    403: "It names a network that services cannot use",
    404: "No such network",
    409: "The name is taken",
    501: "It needs something that Davit lacks, such as a cluster volume",
    503: NotAManager,
  },
  handle: async ({ headers, body }, { cluster }) => ({
    status: 201,
    body: await cluster.write("createService", { spec: body, credentials: headers["X-Registry-Auth"] }),
  }),
});
