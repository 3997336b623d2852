import * as z from "zod";
import { queryFilters } from "#core/api/common";
import { Plugin } from "#core/api/plugins";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "PluginList",
  summary: "List managed plugins",
  query: z.object({ filters: queryFilters("capability", "enabled") }),
  responses: { 200: json("The plugins that pass the filters", z.array(Plugin)) },
  handle: async ({ query }, { plugins }) => ({ status: 200, body: (await plugins.managed()).list(query.filters) }),
});
