import * as z from "zod";
import { EndpointSettings } from "#core/api/endpoints";
import { NetworkParams } from "#core/api/networks";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "NetworkConnect",
  summary: "Connect a container to a network",
  description: "A running container joins at once, and any other when it starts.",
  params: NetworkParams,
  body: z
    .object({
      Container: z.string().describe("The container's ID or name."),
      EndpointConfig: EndpointSettings.optional().describe(
        "Its aliases, fixed addresses and other settings on this network.",
      ),
    })
    .meta({
      id: "NetworkConnectRequest",
      description: "The container to connect, and its settings on the network.",
      requiredInRequests: ["Container"],
      example: { Container: "web", EndpointConfig: { Aliases: ["www"] } },
    }),
  responses: {
    200: "Connected",
    403: "It is connected already, or the address is taken",
    404: "No such network or container",
    409: "The container has stopped meanwhile, or the interface name is taken",
    503: "It is a network of a swarm that is locked or has no leader",
  },
  async handle({ params, body }, { networks, containers }) {
    await networks.connect(params.id, containers.get(body.Container).id, body.EndpointConfig ?? {});
    return { status: 200 };
  },
});
