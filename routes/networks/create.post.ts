import * as z from "zod";
import { NetworkCreateRequest } from "#core/api/networks";
import { defineRoute, json } from "#core/http";

const Created = z
  .object({
    Id: z.string().describe("The network's ID, which other operations take as well as its name."),
    Warning: z
      .string()
      .describe("About a setting that has no effect, such as an unused subnet; empty when there is none."),
  })
  .meta({ id: "NetworkCreateResponse", description: "Names a network that has just been created." });

export default defineRoute({
  operationId: "NetworkCreate",
  summary: "Create a network",
  description:
    "Containers on the new network find each other by name, and are kept apart from those on other networks.",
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
