import * as z from "zod";
import { Strings } from "#core/api/common";
import { LABEL_FILTER, queryFilters } from "#core/api/filters";
import { Volume } from "#core/api/volumes";
import { defineRoute, json } from "#core/http";

const VolumeList = z
  .object({
    Volumes: z.array(Volume).describe("Those of every driver that pass the filters."),
    Warnings: Strings.nullable().describe("About drivers that did not answer; null if all did."),
  })
  .meta({
    id: "VolumeListResponse",
    description: "The volumes that were found.",
    example: { Volumes: [Volume.meta()?.example], Warnings: null },
  });

const FILTERS = {
  name: "its name matches this regular expression",
  label: LABEL_FILTER,
  driver: "it has this driver",
  dangling: '"true" for volumes that no container names, or "false"',
};

export default defineRoute({
  operationId: "VolumeList",
  summary: "List volumes",
  description: "Volume plugins are asked too. One that does not answer within five seconds gives a warning.",
  query: z.object({ filters: queryFilters(FILTERS, { driver: ["local"] }) }),
  responses: { 200: json("The volumes that pass the filters", VolumeList) },
  async handle({ query }, services) {
    const { volumes, warnings } = await services.volumes.list(query.filters);
    return { status: 200, body: { Volumes: volumes, Warnings: warnings.length > 0 ? warnings : null } };
  },
});
