import * as z from "zod";
import { Strings } from "#core/api/common";
import { PRUNE_LABEL_FILTERS, queryFilters, UNTIL_FILTER } from "#core/api/filters";
import { defineRoute, json } from "#core/http";

const Pruned = z
  .object({
    NetworksDeleted: Strings.nullable().describe("The names of the removed networks; null if there were none."),
  })
  .meta({ id: "NetworkPruneResponse", description: "What a prune of networks removed." });

export default defineRoute({
  operationId: "NetworkPrune",
  summary: "Remove the networks that no container runs on",
  description:
    "`bridge`, `host`, `none` and a swarm's ingress network stay. A manager also removes the swarm's unused networks.",
  query: z.object({
    filters: queryFilters({ until: UNTIL_FILTER, ...PRUNE_LABEL_FILTERS }, { until: ["24h"], "label!": ["keep"] }),
  }),
  responses: { 200: json("What was removed", Pruned), 503: "The swarm has no leader" },
  async handle({ query }, { cluster }) {
    const names = await cluster.networkAdmin().prune(query.filters);
    return { status: 200, body: { NetworksDeleted: names.length > 0 ? names : null } };
  },
});
