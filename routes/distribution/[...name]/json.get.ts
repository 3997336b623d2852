import * as z from "zod";
import { Int64 } from "#core/api/common";
import { OciPlatform, REGISTRY_REFUSALS } from "#core/api/images";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, json } from "#core/http";
import { inspectRemote, parseReference } from "#core/registry";

const DistributionInspect = z
  .object({
    Descriptor: z
      .object({
        mediaType: z.string().describe("Its format, such as `application/vnd.oci.image.index.v1+json`."),
        digest: z.string().describe("The hash that names this exact content, for use as `name@digest`."),
        size: Int64.describe("The bytes of the manifest or index itself, not of the layers."),
      })
      .describe("The manifest or index that the name leads to."),
    Platforms: z
      .array(OciPlatform)
      .nullable()
      .describe("The platforms that there is an image for; null if none is named."),
  })
  .meta({ id: "DistributionInspect", description: "What a registry has under an image's name." });

export default defineRoute({
  operationId: "DistributionInspect",
  summary: "Ask a registry for an image's digest and platforms",
  description: "No layer is downloaded and nothing is stored. Clients use this to pin a service's image to a digest.",
  params: z.object({
    name: z.string().meta({ description: "An image's name, with a tag or digest.", example: "busybox:latest" }),
  }),
  headers: RegistryAuthHeaders,
  responses: { 200: json("What the registry has", DistributionInspect), ...REGISTRY_REFUSALS },
  async handle({ params, headers, signal }, { images }) {
    const access = { credentials: headers["X-Registry-Auth"], signal };
    const { descriptor, platforms } = await inspectRemote(images.registries, parseReference(params.name), access);
    return { status: 200, body: { Descriptor: descriptor, Platforms: platforms.length > 0 ? platforms : null } };
  },
});
