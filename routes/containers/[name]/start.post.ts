import * as z from "zod";
import { CheckpointFolder } from "#core/api/checkpoints";
import { ContainerParams } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerStart",
  summary: "Start a container",
  description:
    "A start that fails is undone, and leaves its reason in `State.Error` with exit code 127 for no such command, 126 for one that cannot be executed, and otherwise 128.",
  params: ContainerParams,
  query: z.object({
    checkpoint: z.string().optional().describe("Restores its processes from this checkpoint. Needs `--experimental`."),
    "checkpoint-dir": CheckpointFolder,
  }),
  refusesBody: "starting container with non-empty request body was deprecated since API v1.22 and removed in v1.24",
  responses: {
    204: "Started",
    304: "Was already running",
    403: "Refused by a network",
    404: "No such container, or no such network, volume or checkpoint for it",
    409: "Paused, dead or being removed",
    501: "Checkpoints need `--experimental` and CRIU",
    503: "The daemon is shutting down",
  },
  async handle({ params, query }, { containers }) {
    const started = query.checkpoint
      ? await containers.checkpoints.restore(params.name, { name: query.checkpoint, folder: query["checkpoint-dir"] })
      : await containers.start(params.name);
    return { status: started ? 204 : 304 };
  },
});
