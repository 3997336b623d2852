import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerPause",
  summary: "Freeze a container's processes",
  description: "The processes keep their memory and get no signal, but do not run until the container is unpaused.",
  params: ContainerParams,
  responses: { 204: "Paused", 404: NoSuchContainer, 409: "Not running, or already paused" },
  async handle({ params }, { containers }) {
    await containers.pause(params.name);
    return { status: 204 };
  },
});
