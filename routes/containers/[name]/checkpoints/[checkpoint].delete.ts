import * as z from "zod";
import { CheckpointFolder, CheckpointsAreOff } from "#core/api/checkpoints";
import { ContainerParams } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "CheckpointDelete",
  summary: "Delete a checkpoint",
  description: "Deletes the checkpoint's folder. A folder that holds no checkpoint is left alone.",
  params: ContainerParams.extend({
    checkpoint: z
      .string()
      .meta({ description: "The name that the checkpoint was saved under.", example: "before-upgrade" }),
  }),
  query: z.object({ dir: CheckpointFolder }),
  responses: { 204: "Deleted", 404: "No such container or checkpoint", 501: CheckpointsAreOff },
  async handle({ params, query }, { containers }) {
    await containers.checkpoints.remove(params.name, { name: params.checkpoint, folder: query.dir });
    return { status: 204 };
  },
});
