import * as z from "zod";
import { ImageParams, NO_SUCH_IMAGE, queryPlatform } from "#core/api/images";
import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ImageGet",
  summary: "Save an image as an archive",
  description: "A name without a tag stands for all its tags.",
  params: ImageParams,
  query: z.object({ platform: queryPlatform }),
  responses: { 200: bytes("An OCI layout that is also a Docker archive", "application/x-tar"), 404: NO_SUCH_IMAGE },
  async handle({ params, query, signal }, { images }) {
    return { status: 200, body: await images.save([params.name], { platform: query.platform, signal }) };
  },
});
