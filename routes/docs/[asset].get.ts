import * as z from "zod";
import { bytes, defineRoute } from "#core/http";
import { docsAsset } from "#core/system";

export default defineRoute({
  operationId: "DocsAsset",
  summary: "Get a script or style sheet of Swagger UI",
  description: "The files come with the daemon, so the page needs no other site.",
  params: z.object({
    asset: z.string().meta({ description: "A file name that the page refers to.", example: "swagger-ui.css" }),
  }),
  responses: { 200: bytes("The file", "text/javascript", "text/css"), 404: "No such file" },
  async handle({ params: { asset } }) {
    const type = asset.endsWith(".css") ? "text/css" : "text/javascript";
    return { status: 200, headers: { "Content-Type": type }, body: await docsAsset(asset) };
  },
});
