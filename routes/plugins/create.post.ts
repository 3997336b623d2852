import * as z from "zod";
import { chunksOf } from "#core/api/upload";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "PluginCreate",
  summary: "Create a plugin from its files",
  description: "For a plugin's author. The plugin is left disabled, and can then be enabled or pushed.",
  query: z.object({
    name: z.string().meta({ description: "The plugin's name. The tag defaults to `latest`.", example: "team/volumes" }),
  }),
  upload: {
    description:
      "A tar archive, which may be compressed, of `config.json` and the folder `rootfs`. Make one with `tar -cf upload.tar -C my-plugin config.json rootfs`",
    mediaTypes: ["application/x-tar"],
  },
  responses: { 204: "Created, and disabled", 409: "A plugin has this name" },
  async handle({ query, upload }, { plugins }) {
    await (await plugins.installer()).create(query.name, chunksOf(upload));
    return { status: 204 };
  },
});
