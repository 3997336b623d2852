import { NotAManager } from "#core/api/swarm";
import { CreatedObject, SecretSpec } from "#core/api/swarm-secrets";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "SecretCreate",
  summary: "Create a secret",
  description: "Stores a file in the swarm, encrypted, for services to name in `ContainerSpec.Secrets`.",
  body: SecretSpec,
  responses: {
    201: json("The secret exists", CreatedObject),
    409: "The name is taken",
    501: "It names a driver that Davit lacks",
    503: NotAManager,
  },
  handle: async ({ body }, { cluster }) => ({
    status: 201,
    body: { ID: await cluster.write("createFile", { kind: "secrets", spec: body }) },
  }),
});
