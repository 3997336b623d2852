import { NoSuchPlugin, Plugin, PluginParams } from "#core/api/plugins";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "PluginInspect",
  summary: "Inspect a plugin",
  description: "Gives what its author declared, and the settings that it runs with.",
  params: PluginParams,
  responses: { 200: json("The plugin", Plugin), 404: NoSuchPlugin },
  handle: async ({ params }, { plugins }) => ({ status: 200, body: (await plugins.managed()).inspect(params.name) }),
});
