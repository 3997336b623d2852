import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { ContainerDeadOrRemoving } from "#core/api/files";
import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerExport",
  summary: "Export a container's root filesystem",
  description:
    "Gives one flat archive, without layers or settings. `POST /images/create?fromSrc=-` makes an image of it.",
  params: ContainerParams,
  responses: {
    200: bytes("A tar archive, without the content of volumes and other mounts", "application/x-tar"),
    404: NoSuchContainer,
    409: ContainerDeadOrRemoving,
  },
  handle: async ({ params }, { files }) => ({ status: 200, body: await files.export(params.name) }),
});
