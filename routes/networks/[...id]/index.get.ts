import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { NetworkParams, NetworkView } from "#core/api/networks";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "NetworkInspect",
  summary: "Inspect a network",
  description: "Unlike a list, this also gives the containers that run on it, with their addresses.",
  params: NetworkParams,
  query: z.object({
    verbose: queryFlag.describe("Adds a swarm network's services; a local network has none."),
    scope: z.string().optional().describe("Finds only a network of this scope: `local` or `swarm`."),
  }),
  responses: { 200: json("The network", NetworkView), 404: "No such network" },
  handle: async ({ params, query }, { cluster }) => ({
    status: 200,
    body: await cluster.networkAdmin().inspect(params.id, query.scope, query.verbose),
  }),
});
