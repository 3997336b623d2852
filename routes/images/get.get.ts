import * as z from "zod";
import { NO_SUCH_IMAGE, queryPlatform } from "#core/api/images";
import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ImageGetAll",
  summary: "Save several images as one archive",
  description: "Layers that the images share are written once. `POST /images/load` reads the archive.",
  query: z.object({
    names: z
      .array(z.string())
      .default([])
      .meta({
        description: "The images, by name or ID. A name without a tag stands for all its tags.",
        example: ["busybox"],
      }),
    platform: queryPlatform,
  }),
  responses: { 200: bytes("An OCI layout that is also a Docker archive", "application/x-tar"), 404: NO_SUCH_IMAGE },
  async handle({ query, signal }, { images }) {
    return { status: 200, body: await images.save(query.names, { platform: query.platform, signal }) };
  },
});
