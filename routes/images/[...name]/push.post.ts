import * as z from "zod";
import { queryPlatform } from "#core/api/images";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, progress } from "#core/http";
import { reportsOf } from "#core/lib/progress";
import { parseReference, withTagOrDigest } from "#core/registry";

export default defineRoute({
  operationId: "ImagePush",
  summary: "Push an image to its registry",
  description: "Hanging up cancels the push.",
  params: z.object({ name: z.string().describe("The repository, such as `registry.example.com/app`.") }),
  query: z.object({
    tag: z.string().optional().describe("The tag to push. Without one, every tag of the repository is pushed."),
    platform: queryPlatform,
  }),
  headers: RegistryAuthHeaders,
  responses: { 200: progress("Progress, then each tag's digest in `aux`, or an `error`") },
  handle({ params, query, headers, signal }, { images }) {
    const reference = withTagOrDigest(parseReference(params.name), query.tag);
    const options = { platform: query.platform, credentials: headers["X-Registry-Auth"], signal };
    return { status: 200, body: reportsOf((report) => images.push(reference, { ...options, report })) };
  },
});
