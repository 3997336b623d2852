import * as z from "zod";
import { REGISTRY_REFUSALS } from "#core/api/images";
import { NoSuchPlugin, PluginNameHeaders, PluginPrivileges, RemotePlugin } from "#core/api/plugins";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, progress } from "#core/http";
import { reportsOf } from "#core/lib/progress";
import { localNameOf } from "#core/plugins";

export default defineRoute({
  operationId: "PluginPull",
  summary: "Install a plugin from a registry",
  description: "The body grants the privileges that `GetPluginPrivileges` lists. The plugin is left disabled.",
  query: z.object({
    remote: RemotePlugin,
    name: z
      .string()
      .optional()
      .meta({ description: "The name to give it here, if not that of `remote`.", example: "team/volumes" }),
  }),
  headers: RegistryAuthHeaders,
  body: PluginPrivileges,
  replyHeaders: PluginNameHeaders,
  responses: {
    200: progress("Progress, or an `error`"),
    ...REGISTRY_REFUSALS,
    404: NoSuchPlugin,
    409: "A plugin has this name",
  },
  async handle({ query, headers, body, signal }, { plugins }) {
    const installer = await plugins.installer();
    const name = localNameOf(query.remote, query.name);
    const request = { remote: query.remote, granted: body, credentials: headers["X-Registry-Auth"], signal };
    return {
      status: 200,
      headers: { "Docker-Plugin-Name": name },
      body: reportsOf((report) => installer.pull(name, { ...request, report })),
    };
  },
});
