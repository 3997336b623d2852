import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { NoSuchPlugin, Plugin, PluginParams } from "#core/api/plugins";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "PluginDelete",
  summary: "Remove a plugin",
  description: "What the plugin kept in its root filesystem and its propagated mount goes with it.",
  params: PluginParams,
  query: z.object({ force: queryFlag.describe("Also removes a plugin that is enabled or in use.") }),
  responses: { 200: json("The plugin that was removed", Plugin), 404: NoSuchPlugin, 409: "It is enabled or in use" },
  async handle({ params, query }, { plugins }) {
    return { status: 200, body: await (await plugins.managed()).remove(params.name, query) };
  },
});
