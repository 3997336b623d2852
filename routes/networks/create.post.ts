import * as z from "zod";
import { NetworkCreateRequest } from "#core/api/networks";
import { defineRoute, json } from "#core/http";

const Created = z
  .object({ Id: z.string(), Warning: z.string().describe("Empty when there is none.") })
  .meta({ id: "NetworkCreateResponse" });

export default defineRoute({
  operationId: "NetworkCreate",
  summary: "Create a network",
  body: NetworkCreateRequest,
  responses: {
    201: json("The network exists", Created),
    403: "The name or driver is reserved, a subnet or bridge is taken, or it needs a swarm",
    404: "No such driver or configuration network",
    409: "The name is taken",
    501: "An overlay network cannot have one of its settings",
    503: "It is a swarm's, and this node is no manager or the swarm has no leader",
  },
  async handle({ body, version }, { cluster }) {
    const { id, warning } = await cluster
      .networkAdmin()
      .create(version.before("1.48") ? { ...body, EnableIPv4: undefined } : body);
    return { status: 201, body: { Id: id, Warning: warning } };
  },
});
