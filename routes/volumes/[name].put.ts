import * as z from "zod";
import { VolumeParams } from "#core/api/volumes";
import { defineRoute } from "#core/http";
import { unavailable } from "#core/lib/errors";

export default defineRoute({
  operationId: "VolumeUpdate",
  summary: "Update a cluster volume",
  description: "Only cluster volumes can be updated, and Davit has none, so this is always refused.",
  params: VolumeParams,
  query: z.object({ version: z.int().optional().describe("The version of the volume that is to be replaced.") }),
  responses: { 503: "There are no cluster volumes" },
  handle(_request, { cluster }) {
    const reason = cluster.info().ControlAvailable ? "cluster volumes (CSI) are not supported" : "swarm is unavailable";
    throw unavailable(`volume update only valid for cluster volumes, but ${reason}`);
  },
});
