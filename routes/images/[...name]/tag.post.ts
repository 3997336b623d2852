import * as z from "zod";
import { ImageParams, NO_SUCH_IMAGE } from "#core/api/images";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ImageTag",
  summary: "Give an image a name",
  description: "The name leaves any image that had it.",
  params: ImageParams,
  query: z.object({
    repo: z.string().meta({ description: "The new name, which may hold the tag too.", example: "team/app" }),
    tag: z.string().optional().describe("The tag for that name; `latest` by default."),
  }),
  responses: { 201: "Tagged", 404: NO_SUCH_IMAGE },
  async handle({ params, query }, { images }) {
    await images.tag(params.name, query.repo, query.tag);
    return { status: 201 };
  },
});
