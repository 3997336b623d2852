import * as z from "zod";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { defineRoute, progress } from "#core/http";
import { reportsOf } from "#core/progress";
import { parsePlatform, parseReference, withTagOrDigest } from "#core/registry";

export default defineRoute({
  operationId: "ImageCreate",
  summary: "Pull or import an image",
  query: z.object({
    fromImage: z.string().default(""),
    tag: z.string().optional(),
    platform: z.string().optional(),
  }),
  headers: RegistryAuthHeaders,
  responses: { 200: progress("Progress"), 401: "Refused", 403: "Refused", 404: "No such image" },
  handle({ query, headers, signal }, { images }) {
    const reference = withTagOrDigest(parseReference(query.fromImage), query.tag);
    const platform = query.platform ? parsePlatform(query.platform) : undefined;
    const options = { platform, credentials: headers["X-Registry-Auth"], signal };
    return { status: 200, body: reportsOf((report) => images.pull(reference, { ...options, report })) };
  },
});
