import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerUnpause",
  summary: "Resume a paused container",
  description: "Its processes go on from where they were frozen.",
  params: ContainerParams,
  responses: { 204: "Running", 404: NoSuchContainer, 409: "Not paused" },
  async handle({ params }, { containers }) {
    await containers.unpause(params.name);
    return { status: 204 };
  },
});
