import { NoSuchPlugin, PluginParams } from "#core/api/plugins";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, progress } from "#core/http";
import { reportsOf } from "#core/lib/progress";

export default defineRoute({
  operationId: "PluginPush",
  summary: "Push a plugin to the registry in its name",
  description: "Sends the files as they were created or pulled, without the user's settings.",
  params: PluginParams,
  headers: RegistryAuthHeaders,
  responses: { 200: progress("Progress, then the digest in `aux`, or an `error`"), 404: NoSuchPlugin },
  async handle({ params, headers, signal }, { plugins }) {
    const installer = await plugins.installer();
    const access = { credentials: headers["X-Registry-Auth"], signal };
    return { status: 200, body: reportsOf((report) => installer.push(params.name, { ...access, report })) };
  },
});
