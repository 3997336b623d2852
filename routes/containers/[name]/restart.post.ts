import { ContainerParams, NoSuchContainer, StopQuery } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerRestart",
  summary: "Stop a container and start it again",
  description: "One that is not running is just started. A stop or kill that comes meanwhile wins.",
  params: ContainerParams,
  query: StopQuery,
  responses: {
    204: "Restarted",
    404: NoSuchContainer,
    403: "Refused by a network",
    409: "Being removed, or stopped meanwhile",
    503: "The daemon is shutting down",
  },
  async handle({ params, query }, { containers }) {
    await containers.restart(params.name, { graceSeconds: query.t, signal: query.signal });
    return { status: 204 };
  },
});
