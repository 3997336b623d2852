import { NotAManager } from "#core/api/swarm";
import { ConfigSpec, CreatedObject } from "#core/api/swarm-secrets";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ConfigCreate",
  summary: "Create a config",
  description:
    "Stores a file in the swarm, for services to name in `ContainerSpec.Configs`. Use a secret for confidential data.",
  body: ConfigSpec,
  responses: {
    201: json("The config exists", CreatedObject),
    409: "The name is taken",
    501: "It names a driver that Davit lacks",
    503: NotAManager,
  },
  handle: async ({ body }, { cluster }) => ({
    status: 201,
    body: { ID: await cluster.write("createFile", { kind: "configs", spec: body }) },
  }),
});
