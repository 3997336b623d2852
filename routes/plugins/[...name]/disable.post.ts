import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { NoSuchPlugin, PluginParams } from "#core/api/plugins";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "PluginDisable",
  summary: "Stop a plugin",
  description: "It stays installed, with its settings, and no longer starts with the daemon.",
  params: PluginParams,
  query: z.object({ force: queryFlag.describe("Also stops a plugin that is in use.") }),
  responses: { 200: "Disabled", 404: NoSuchPlugin, 409: "It is in use, or disabled already" },
  async handle({ params, query }, { plugins }) {
    await (await plugins.managed()).disable(params.name, query);
    return { status: 200 };
  },
});
