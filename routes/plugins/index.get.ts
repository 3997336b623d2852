import * as z from "zod";
import { queryFilters } from "#core/api/filters";
import { Plugin } from "#core/api/plugins";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "PluginList",
  summary: "List managed plugins",
  description: "Plugins that someone else runs, and that the daemon finds by a socket or spec file, are not listed.",
  query: z.object({
    filters: queryFilters(
      {
        capability: 'it is of this kind, such as "volumedriver" or "authz"',
        enabled: '"true" for those that run, or "false"',
      },
      { capability: ["volumedriver"] },
    ),
  }),
  responses: { 200: json("The plugins that pass the filters", z.array(Plugin)) },
  handle: async ({ query }, { plugins }) => ({ status: 200, body: (await plugins.managed()).list(query.filters) }),
});
