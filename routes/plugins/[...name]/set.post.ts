import * as z from "zod";
import { NoSuchPlugin, PluginParams } from "#core/api/plugins";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "PluginSet",
  summary: "Change a plugin's settings",
  description: "Each item is `name=value` or `name.field=value`. Either all are applied or none.",
  params: PluginParams,
  body: z.array(z.string()).meta({
    description: "The changes, each to a setting that the plugin's config marks as settable.",
    example: ["DEBUG=1", "state.source=/srv/state"],
  }),
  responses: { 204: "Changed", 404: NoSuchPlugin, 409: "It is enabled" },
  async handle({ params, body }, { plugins }) {
    await (await plugins.managed()).set(params.name, body);
    return { status: 204 };
  },
});
