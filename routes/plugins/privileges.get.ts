import * as z from "zod";
import { PluginPrivileges, RemotePlugin } from "#core/api/plugins";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "GetPluginPrivileges",
  summary: "List the privileges that a plugin in a registry asks for",
  description: "The list is empty for a plugin that cannot be fetched. Pulling it says why.",
  query: z.object({ remote: RemotePlugin }),
  headers: RegistryAuthHeaders,
  responses: { 200: json("What `PluginPull` and `PluginUpgrade` must be given", PluginPrivileges) },
  async handle({ query, headers, signal }, { plugins }) {
    const access = { credentials: headers["X-Registry-Auth"], signal };
    return { status: 200, body: await (await plugins.installer()).privileges(query.remote, access) };
  },
});
