import * as z from "zod";
import { NoSuchPlugin, PluginParams } from "#core/api/plugins";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "PluginEnable",
  summary: "Start a plugin",
  description: "Answers once the plugin accepts connections. It then starts with the daemon, until it is disabled.",
  params: PluginParams,
  query: z.object({
    timeout: z.int().min(0).default(0).describe("Seconds that its start and each call may take; 0 for the default."),
  }),
  responses: { 200: "Enabled", 404: NoSuchPlugin, 409: "It is enabled already" },
  async handle({ params, query }, { plugins }) {
    await (await plugins.managed()).enable(params.name, query.timeout);
    return { status: 200 };
  },
});
