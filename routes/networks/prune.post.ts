import * as z from "zod";
import { queryFilters, Strings } from "#core/api/common";
import { defineRoute, json } from "#core/http";

const Pruned = z
  .object({ NetworksDeleted: Strings.nullable().describe("Their names.") })
  .meta({ id: "NetworkPruneResponse" });

export default defineRoute({
  operationId: "NetworkPrune",
  summary: "Remove the networks that no container runs on",
  query: z.object({ filters: queryFilters("until", "label", "label!") }),
  responses: { 200: json("What was removed", Pruned), 503: "The swarm has no leader" },
  async handle({ query }, { cluster }) {
    const names = await cluster.networkAdmin().prune(query.filters);
    return { status: 200, body: { NetworksDeleted: names.length > 0 ? names : null } };
  },
});
