import * as z from "zod";
import { HistoryResponseItem, ImageParams, NO_SUCH_IMAGE, queryPlatform } from "#core/api/images";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ImageHistory",
  summary: "List the steps that made an image",
  description: "Steps that changed only settings are listed too, with a size of 0.",
  params: ImageParams,
  query: z.object({ platform: queryPlatform }),
  responses: { 200: json("The steps, newest first", z.array(HistoryResponseItem)), 404: NO_SUCH_IMAGE },
  handle: ({ params, query }, { images }) => ({
    status: 200,
    body: images.history(images.resolve(params.name, query.platform)),
  }),
});
