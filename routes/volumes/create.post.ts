import * as z from "zod";
import { StringMap } from "#core/api/common";
import { Volume } from "#core/api/volumes";
import { defineRoute, json } from "#core/http";
import { unavailable } from "#core/lib/errors";

const VolumeCreateOptions = z
  .object({
    Name: z
      .string()
      .optional()
      .describe("What containers will mount it by. Without one, the volume is anonymous and gets a random name."),
    Driver: z.string().optional().describe("What holds the data: `local` (the default), or a plugin."),
    DriverOpts: StringMap.optional().describe(
      "Options for the driver. `local` takes `type`, `device` and `o`, as mount(8) does.",
    ),
    Labels: StringMap.optional().describe("Your own keys and values, to filter by."),
    ClusterVolumeSpec: z.object({}).optional().describe("Asks for a swarm's volume, and is refused."),
  })
  .meta({
    id: "VolumeCreateOptions",
    description: "A new volume. Without a body it is an anonymous, local one.",
    example: { Name: "orders", Labels: { project: "shop" } },
  });

export default defineRoute({
  operationId: "VolumeCreate",
  summary: "Create a volume",
  description: "A volume that already has the name is returned unchanged.",
  body: VolumeCreateOptions.optional(),
  responses: {
    201: json("The volume", Volume),
    404: "No such driver",
    409: "Another driver has a volume of this name",
    503: "A cluster volume was asked for",
  },
  async handle({ body = {}, version }, { volumes }) {
    if (body.ClusterVolumeSpec && !version.before("1.42"))
      throw unavailable("ClusterVolumeSpec is refused: cluster volumes (CSI) are not supported");
    const request = { name: body.Name, driver: body.Driver, options: body.DriverOpts, labels: body.Labels };
    return { status: 201, body: (await volumes.create(request)).volume };
  },
});
