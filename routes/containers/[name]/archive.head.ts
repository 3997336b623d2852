import { ContainerParams } from "#core/api/container-params";
import { ArchiveQuery, ContainerDeadOrRemoving, NoSuchPath, PathStatHeaders } from "#core/api/files";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerArchiveInfo",
  summary: "Describe a path in a container",
  description: "Tells a path's size, mode and link target in a header, without copying it.",
  params: ContainerParams,
  query: ArchiveQuery,
  responses: { 200: "The path exists", 404: NoSuchPath, 409: ContainerDeadOrRemoving },
  replyHeaders: PathStatHeaders,
  handle: async ({ params, query }, { files }) => ({ status: 200, headers: await files.stat(params.name, query.path) }),
});
