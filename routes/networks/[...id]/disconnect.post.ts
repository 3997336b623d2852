import * as z from "zod";
import { NetworkParams } from "#core/api/networks";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "NetworkDisconnect",
  summary: "Disconnect a container from a network",
  description: "A running container loses the interface at once. It does not join the network at later starts.",
  params: NetworkParams,
  body: z
    .object({
      Container: z.string().describe("The container's ID or name."),
      Force: z
        .boolean()
        .describe("Never needed: an endpoint does not outlive its container, nor block on its network."),
    })
    .meta({
      id: "NetworkDisconnectRequest",
      description: "The container to disconnect.",
      requiredInRequests: ["Container"],
      example: { Container: "web" },
    }),
  responses: { 200: "Disconnected", 404: "No such network or container", 409: "The container has stopped meanwhile" },
  async handle({ params, body }, { networks, containers }) {
    await networks.disconnect(params.id, containers.get(body.Container).id);
    return { status: 200 };
  },
});
