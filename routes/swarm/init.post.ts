import * as z from "zod";
import { SwarmInitRequest } from "#core/api/swarm";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "SwarmInit",
  summary: "Start a swarm with this node as its manager",
  description: "etcd must be installed on this host, unless the daemon runs with `--cluster-store`.",
  body: SwarmInitRequest,
  responses: {
    200: json("The ID of this node", z.string()),
    501: "It asks for an external CA",
    503: "This node is in a swarm already",
  },
  handle: async ({ body }, { cluster }) => ({ status: 200, body: await cluster.init(body) }),
});
