import * as z from "zod";
import { CheckpointFolder, CheckpointsAreOff } from "#core/api/checkpoints";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "CheckpointCreate",
  summary: "Save a running container's processes",
  description:
    "Needs `--experimental` and CRIU. Files are not saved. A checkpoint that fails leaves the container running.",
  params: ContainerParams,
  body: z
    .object({
      CheckpointID: z.string().describe("A name for the checkpoint that the container's others do not have."),
      CheckpointDir: CheckpointFolder,
      Exit: z.boolean().describe("Stops the container afterwards."),
    })
    .meta({
      id: "CheckpointCreateRequest",
      description: "Where to save a container's processes, and whether they go on.",
      requiredInRequests: ["CheckpointID"],
      example: { CheckpointID: "before-upgrade", Exit: true },
    }),
  responses: { 201: "Saved", 404: NoSuchContainer, 409: "Not running, or the name is taken", 501: CheckpointsAreOff },
  async handle({ params, body }, { containers }) {
    await containers.checkpoints.create(
      params.name,
      { name: body.CheckpointID, folder: body.CheckpointDir },
      body.Exit,
    );
    return { status: 201 };
  },
});
