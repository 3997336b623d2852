import * as z from "zod";
import { Int64 } from "#core/api/common";
import { OciPlatform, REGISTRY_REFUSALS } from "#core/api/images";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, json } from "#core/http";
import { inspectRemote, parseReference } from "#core/registry";

const DistributionInspect = z
  .object({
    Descriptor: z
      .object({ mediaType: z.string(), digest: z.string(), size: Int64 })
      .describe("Of the manifest or index."),
    Platforms: z.array(OciPlatform).nullable(),
  })
  .meta({ id: "DistributionInspect" });

export default defineRoute({
  operationId: "DistributionInspect",
  summary: "Ask a registry for an image's digest and platforms",
  params: z.object({ name: z.string().describe("An image's name, with a tag or digest.") }),
  headers: RegistryAuthHeaders,
  responses: { 200: json("What the registry has", DistributionInspect), ...REGISTRY_REFUSALS },
  async handle({ params, headers, signal }, { images }) {
    const access = { credentials: headers["X-Registry-Auth"], signal };
    const { descriptor, platforms } = await inspectRemote(images.registries, parseReference(params.name), access);
    return { status: 200, body: { Descriptor: descriptor, Platforms: platforms.length > 0 ? platforms : null } };
  },
});
