import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { ImageDeleteResponseItem, ImageParams, NO_SUCH_IMAGE, readJsonPlatform } from "#core/api/images";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ImageDelete",
  summary: "Remove a name or an image",
  description: "An image goes with its last name. The reply comes once its layers are off the disk.",
  params: ImageParams,
  query: z.object({
    force: queryFlag.describe("Also removes an image that has several names, or that stopped containers use."),
    noprune: queryFlag.describe("Keeps the unnamed images that it was built on."),
    platforms: z
      .array(z.string())
      .default([])
      .describe('Platforms that the image must suit, each as JSON such as `{"os":"linux","architecture":"amd64"}`.'),
  }),
  responses: {
    200: json("What was removed", z.array(ImageDeleteResponseItem)),
    404: NO_SUCH_IMAGE,
    409: "A container or another image needs it",
  },
  async handle({ params, query }, { images }) {
    const options = {
      force: query.force,
      keepParents: query.noprune,
      platforms: query.platforms.map(readJsonPlatform),
    };
    return { status: 200, body: (await images.remove(params.name, options)).items };
  },
});
