import * as z from "zod";
import { LABEL_FILTER, queryFilters } from "#core/api/filters";
import { NetworkView } from "#core/api/networks";
import { defineRoute, json } from "#core/http";

const FILTERS = {
  name: "its name matches this regular expression",
  id: "its ID matches this regular expression",
  label: LABEL_FILTER,
  driver: "it has this driver",
  scope: '"local" or "swarm"',
  type: '"builtin" for bridge, host and none, or "custom"',
  dangling: '"true" for user-defined networks that no container runs on, or "false"',
};

export default defineRoute({
  operationId: "NetworkList",
  summary: "List networks",
  description: "`Containers` is left empty here from API 1.28 on: inspect a network to see them.",
  query: z.object({ filters: queryFilters(FILTERS, { driver: ["bridge"] }) }),
  responses: { 200: json("The networks that pass the filters", z.array(NetworkView)) },
  handle: async ({ query, version }, { cluster }) => ({
    status: 200,
    body: await cluster
      .networkAdmin()
      .list(await query.filters.compile("name", "id"), { withContainers: version.before("1.28") }),
  }),
});
