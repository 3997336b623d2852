import * as z from "zod";
import { NEVER } from "#core/api/common";
import { ContainerConfig } from "#core/api/container-config";
import { decode } from "#core/api/decode";
import { ImageInspect, ImageParams, NO_SUCH_IMAGE, queryPlatform } from "#core/api/images";
import type { ApiVersion } from "#core/api/version";
import { defineRoute, json } from "#core/http";
import type { ImageDocument } from "#core/images";

/** Older clients also get fields that only the image's document has. */
function forVersion(body: ImageInspect, document: ImageDocument, version: ApiVersion): ImageInspect {
  return {
    ...body,
    ...(version.before("1.50") && { Config: decode(ContainerConfig, body.Config) }),
    ...(version.before("1.45") && {
      Container: document.container,
      ContainerConfig: decode(ContainerConfig, document.container_config),
    }),
    ...(version.before("1.44") && { VirtualSize: body.Size, Created: body.Created ?? NEVER }),
  };
}

export default defineRoute({
  operationId: "ImageInspect",
  summary: "Inspect an image",
  description: "Gives the settings, layers and names of an image that is here. No registry is asked.",
  params: ImageParams,
  query: z.object({ platform: queryPlatform }),
  responses: { 200: json("The image", ImageInspect), 404: NO_SUCH_IMAGE },
  handle({ params, query, version }, { images }) {
    const image = images.resolve(params.name, query.platform);
    return { status: 200, body: forVersion(images.inspect(image), image.document, version) };
  },
});
