import * as z from "zod";
import { queryFilters } from "#core/api/common";
import { NetworkView } from "#core/api/networks";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "NetworkList",
  summary: "List networks",
  query: z.object({ filters: queryFilters("dangling", "driver", "id", "label", "name", "scope", "type") }),
  responses: { 200: json("The networks that pass the filters", z.array(NetworkView)) },
  handle: async ({ query, version }, { cluster }) => ({
    status: 200,
    body: await cluster.networkAdmin().list(query.filters, { withContainers: version.before("1.28") }),
  }),
});
