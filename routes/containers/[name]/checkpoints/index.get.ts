import * as z from "zod";
import { CheckpointFolder, CheckpointsAreOff } from "#core/api/checkpoints";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { defineRoute, json } from "#core/http";

const Checkpoint = z
  .object({ Name: z.string().describe("The `CheckpointID` that it was saved under.") })
  .meta({ id: "Checkpoint", description: "The saved processes of a container.", example: { Name: "before-upgrade" } });

export default defineRoute({
  operationId: "CheckpointList",
  summary: "List a container's checkpoints",
  description: "Any of them can be given as `checkpoint` when the container is started.",
  params: ContainerParams,
  query: z.object({ dir: CheckpointFolder }),
  responses: { 200: json("The checkpoints", z.array(Checkpoint)), 404: NoSuchContainer, 501: CheckpointsAreOff },
  async handle({ params, query }, { containers }) {
    const names = await containers.checkpoints.list(params.name, query.dir);
    return { status: 200, body: names.map((Name) => ({ Name })) };
  },
});
