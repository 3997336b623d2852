import * as z from "zod";
import { REGISTRY_REFUSALS } from "#core/api/images";
import { NoSuchPlugin, PluginNameHeaders, PluginParams, PluginPrivileges, RemotePlugin } from "#core/api/plugins";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, progress } from "#core/http";
import { reportsOf } from "#core/lib/progress";

export default defineRoute({
  operationId: "PluginUpgrade",
  summary: "Replace a plugin's files with those of another release",
  description: "The body grants the new release's privileges. The ID, settings and propagated mount stay.",
  params: PluginParams,
  query: z.object({ remote: RemotePlugin }),
  headers: RegistryAuthHeaders,
  body: PluginPrivileges,
  replyHeaders: PluginNameHeaders,
  responses: {
    200: progress("Progress, or an `error`"),
    ...REGISTRY_REFUSALS,
    404: NoSuchPlugin,
    409: "It is enabled",
  },
  async handle({ params, query, headers, body, signal }, { plugins }) {
    const installer = await plugins.installer();
    const request = { remote: query.remote, granted: body, credentials: headers["X-Registry-Auth"], signal };
    return {
      status: 200,
      headers: { "Docker-Plugin-Name": (await plugins.managed()).inspect(params.name).Name },
      body: reportsOf((report) => installer.upgrade(params.name, { ...request, report })),
    };
  },
});
