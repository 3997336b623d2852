import * as z from "zod";
import { queryPlatform } from "#core/api/images";
import { chunksOf } from "#core/api/upload";
import { defineRoute, progress } from "#core/http";
import { messageOf } from "#core/lib/errors";
import { type Report, reportsOf } from "#core/lib/progress";
import { parsePlatform } from "#core/registry";

export default defineRoute({
  operationId: "ImageLoad",
  summary: "Load images from an archive",
  description:
    "Reads what `GET /images/get` or `docker save` wrote. The images get the names that the archive gives them.",
  query: z.object({
    quiet: z.boolean().default(true).describe("Leaves out the progress bars."),
    platform: queryPlatform,
  }),
  upload: {
    description:
      "A Docker archive or an OCI layout as a tar archive, plain or compressed with gzip, bzip2, xz or zstd. Make one with `docker save -o upload.tar busybox`",
    mediaTypes: ["application/x-tar"],
  },
  responses: { 200: progress("The names of the loaded images, or an `error` for an archive that was refused") },
  handle({ query, upload, signal }, { images }) {
    const platform = query.platform ? parsePlatform(query.platform) : undefined;
    const load = (report: Report) =>
      images.load(chunksOf(upload), { quiet: query.quiet, platform, report, signal }).catch((error: unknown) => {
        // SDKs look for a bad archive in the stream, even when nothing came before it.
        report({ errorDetail: { message: messageOf(error) }, error: messageOf(error) });
      });
    return { status: 200, body: reportsOf(load) };
  },
});
