import * as z from "zod";
import { CheckpointFolder, CheckpointsAreOff } from "#core/api/checkpoints";
import { ContainerParams } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "CheckpointDelete",
  summary: "Delete a checkpoint",
  params: ContainerParams.extend({ checkpoint: z.string().describe("The checkpoint's name.") }),
  query: z.object({ dir: CheckpointFolder }),
  responses: { 204: "Deleted", 404: "No such container or checkpoint", 501: CheckpointsAreOff },
  async handle({ params, query }, { containers }) {
    await containers.checkpoints.remove(params.name, { name: params.checkpoint, folder: query.dir });
    return { status: 204 };
  },
});
