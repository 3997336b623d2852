import { ContainerParams, NoSuchContainer, StopQuery } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerStop",
  summary: "Stop a container",
  description: "Sends the stop signal, and SIGKILL once the timeout is over. It carries on if the client hangs up.",
  params: ContainerParams,
  query: StopQuery,
  responses: { 204: "Stopped", 304: "Was not running", 404: NoSuchContainer },
  async handle({ params, query }, { containers }) {
    const stopped = await containers.stop(params.name, { graceSeconds: query.t, signal: query.signal });
    return { status: stopped ? 204 : 304 };
  },
});
