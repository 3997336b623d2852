import { BuildHeaders, BuildQuery } from "#core/api/build";
import { defineRoute, progress } from "#core/http";

export default defineRoute({
  operationId: "ImageBuild",
  summary: "Build an image from a Dockerfile",
  description: "Closing the connection cancels the build.",
  query: BuildQuery,
  headers: BuildHeaders,
  upload: {
    description:
      "The context: a tar archive of the Dockerfile and the files that it copies, plain or compressed with gzip, bzip2, xz or zstd. Make one with `tar -cf upload.tar -C my-app .`",
    mediaTypes: ["application/x-tar"],
  },
  responses: {
    200: progress("The steps and their output, then the image's ID in `aux`, or an error"),
    404: "No such session",
    413: "The Dockerfile or .dockerignore is past its limit",
    501: "The build needs a frontend or an option that only BuildKit has",
    503: "The daemon is shutting down, or runs as many builds as it may",
  },
  async handle({ query, headers, upload, signal }, { builder }) {
    const logins = headers["X-Registry-Config"];
    return { status: 200, body: (await builder()).classic.build({ query, logins, upload, signal }) };
  },
});
