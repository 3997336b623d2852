import * as z from "zod";
import { REGISTRY_REFUSALS } from "#core/api/images";
import { RegistryAuthHeaders } from "#core/api/registry-auth";
import { chunksOf } from "#core/api/upload";
import { defineRoute, progress } from "#core/http";
import { parseTag } from "#core/images";
import { invalid } from "#core/lib/errors";
import { reportsOf } from "#core/lib/progress";
import { parsePlatform, parseReference, withTagOrDigest } from "#core/registry";

export default defineRoute({
  operationId: "ImageCreate",
  summary: "Pull or import an image",
  description:
    "Give `fromImage` to pull, with no body, or `fromSrc` to import. A failure after the 200 comes as a last line with `error`. Hanging up cancels the operation, but not a download that another pull needs.",
  query: z.object({
    fromImage: z
      .string()
      .optional()
      .meta({ description: "The name to pull. Without a tag or digest, every tag is pulled.", example: "busybox" }),
    fromSrc: z.string().optional().describe("The URL of a root filesystem to import, or `-` for the request's body."),
    repo: z.string().optional().describe("The name for an imported image."),
    tag: z
      .string()
      .optional()
      .meta({ description: "The tag or digest to pull, or the tag for an imported image.", example: "latest" }),
    message: z.string().optional().describe("The comment for an imported image."),
    changes: z.array(z.string()).default([]).describe("Dockerfile instructions to apply to an imported image."),
    platform: z
      .string()
      .optional()
      .describe("The platform to pull or to record, as `os[/architecture[/variant]]`; by default the host's."),
  }),
  headers: RegistryAuthHeaders,
  upload: {
    description:
      "Only with `fromSrc=-`: a tar archive of a root filesystem, plain or compressed with gzip, bzip2, xz or zstd. Make one with `tar -cf upload.tar -C my-rootfs .`",
    mediaTypes: ["application/x-tar"],
  },
  responses: { 200: progress("Progress, and at last the outcome"), ...REGISTRY_REFUSALS },
  handle({ query, headers, upload, signal }, { images }) {
    const { fromImage, fromSrc, repo, changes } = query;
    const platform = query.platform ? parsePlatform(query.platform) : undefined;
    if (fromImage) {
      const reference = withTagOrDigest(parseReference(fromImage), query.tag);
      const options = { platform, credentials: headers["X-Registry-Auth"], signal };
      return { status: 200, body: reportsOf((report) => images.pull(reference, { ...options, report })) };
    }
    if (!fromSrc) throw invalid("either fromImage or fromSrc is required");
    const source = fromSrc === "-" ? chunksOf(upload) : fromSrc;
    const options = {
      tag: repo ? parseTag(repo, query.tag) : undefined,
      comment: query.message,
      changes,
      platform,
      signal,
    };
    return { status: 200, body: reportsOf((report) => images.import(source, { ...options, report })) };
  },
});
