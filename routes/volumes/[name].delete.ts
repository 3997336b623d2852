import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { NoSuchVolume, VolumeParams } from "#core/api/volumes";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "VolumeDelete",
  summary: "Remove a volume",
  description: "Its data is deleted. A volume that any container names, running or not, is refused.",
  params: VolumeParams,
  query: z.object({
    force: queryFlag.describe("Succeeds if the volume is missing, and forgets one whose driver is. One in use stays."),
  }),
  responses: { 204: "Removed", 404: NoSuchVolume, 409: "A container uses the volume" },
  async handle({ params, query }, { volumes }) {
    await volumes.remove(params.name, query);
    return { status: 204 };
  },
});
