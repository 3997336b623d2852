import { ContainerParams, KillQuery, NoSuchContainer } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerKill",
  summary: "Send a signal to a container",
  description: "With SIGKILL, the default, the reply waits for the exit. Any signal also resumes a paused container.",
  params: ContainerParams,
  query: KillQuery,
  responses: { 204: "Sent. After SIGKILL, the container has exited", 404: NoSuchContainer, 409: "Not running" },
  async handle({ params, query }, { containers }) {
    await containers.kill(params.name, query.signal);
    return { status: 204 };
  },
});
