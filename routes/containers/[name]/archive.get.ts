import { ContainerParams } from "#core/api/container-params";
import { ArchiveQuery, ContainerDeadOrRemoving, NoSuchPath, PathStatHeaders } from "#core/api/files";
import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerArchive",
  summary: "Copy files out of a container",
  description: "A path that ends in `/.` gives a folder's content without its name.",
  params: ContainerParams,
  query: ArchiveQuery,
  responses: {
    200: bytes("A tar archive of the path", "application/x-tar"),
    404: NoSuchPath,
    409: ContainerDeadOrRemoving,
  },
  replyHeaders: PathStatHeaders,
  async handle({ params, query }, { files }) {
    const { headers, tar } = await files.archive(params.name, query.path);
    return { status: 200, headers, body: tar };
  },
});
