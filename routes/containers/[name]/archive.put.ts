import { queryFlag } from "#core/api/common";
import { ContainerParams } from "#core/api/container-params";
import { ArchiveQuery, ContainerDeadOrRemoving, NoSuchPath } from "#core/api/files";
import { chunksOf } from "#core/api/upload";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "PutContainerArchive",
  summary: "Copy files into a container",
  description: "Extracts an archive into an existing folder. One that is read-only is refused with 400.",
  params: ContainerParams,
  query: ArchiveQuery.extend({
    noOverwriteDirNonDir: queryFlag.describe("Fails rather than replace a folder by something else, or the reverse."),
    copyUIDGID: queryFlag.describe("Gives the files to the container's user instead of the owners in the archive."),
  }),
  upload: {
    description:
      "A tar archive, plain or compressed with gzip, bzip2, xz or zstd. Make one with `tar -cf upload.tar -C my-files .`",
    mediaTypes: ["application/x-tar", "application/octet-stream"],
  },
  responses: { 200: "Extracted", 404: NoSuchPath, 409: ContainerDeadOrRemoving },
  async handle({ params, query, upload }, { files }) {
    const options = { keepKinds: query.noOverwriteDirNonDir, asContainerUser: query.copyUIDGID };
    await files.extract(params.name, query.path, chunksOf(upload), options);
    return { status: 200 };
  },
});
