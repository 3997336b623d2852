import { NoSuchVolume, Volume, VolumeParams } from "#core/api/volumes";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "VolumeInspect",
  summary: "Inspect a volume",
  description: "Gives its driver, options and place on the host. Its size comes from `GET /system/df`.",
  params: VolumeParams,
  responses: { 200: json("The volume", Volume), 404: NoSuchVolume },
  handle: async ({ params }, { volumes }) => ({ status: 200, body: await volumes.inspect(params.name) }),
});
