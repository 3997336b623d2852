import { ContainerParams } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerStart",
  summary: "Start a container",
  description:
    "A start that fails is undone, and leaves its reason in `State.Error` with exit code 127 for no such command, 126 for one that cannot be executed, and otherwise 128.",
  params: ContainerParams,
  refusesBody: "starting container with non-empty request body was deprecated since API v1.22 and removed in v1.24",
  responses: {
    204: "Started",
    304: "Was already running",
    403: "Refused by a network",
    404: "No such container, or no such network or volume for it",
    409: "Paused, dead or being removed",
    503: "The daemon is shutting down",
  },
  async handle({ params }, { containers }) {
    return { status: (await containers.start(params.name)) ? 204 : 304 };
  },
});
