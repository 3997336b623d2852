import * as z from "zod";
import { queryFilters, Strings } from "#core/api/common";
import { Volume } from "#core/api/volumes";
import { defineRoute, json } from "#core/http";

const VolumeList = z
  .object({ Volumes: z.array(Volume), Warnings: Strings.nullable().describe("About drivers that did not answer.") })
  .meta({ id: "VolumeListResponse", example: { Volumes: [Volume.meta()?.example], Warnings: null } });

export default defineRoute({
  operationId: "VolumeList",
  summary: "List volumes",
  query: z.object({ filters: queryFilters("dangling", "driver", "label", "name") }),
  responses: { 200: json("The volumes that pass the filters", VolumeList) },
  async handle({ query }, services) {
    const { volumes, warnings } = await services.volumes.list(query.filters);
    return { status: 200, body: { Volumes: volumes, Warnings: warnings.length > 0 ? warnings : null } };
  },
});
