import * as z from "zod";
import { chunksOf } from "#core/api/upload";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "PluginCreate",
  summary: "Create a plugin from its files",
  query: z.object({ name: z.string().describe("The plugin's name. The tag defaults to `latest`.") }),
  upload: {
    description: "A tar archive, which may be compressed, of `config.json` and the folder `rootfs`.",
    mediaTypes: ["application/x-tar"],
  },
  responses: { 204: "Created, and disabled", 409: "A plugin has this name" },
  async handle({ query, upload }, { plugins }) {
    await (await plugins.installer()).create(query.name, chunksOf(upload));
    return { status: 204 };
  },
});
