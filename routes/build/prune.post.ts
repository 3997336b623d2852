import * as z from "zod";
import { Int64, queryFlag, Strings } from "#core/api/common";
import { queryFilters } from "#core/api/filters";
import { defineRoute, json } from "#core/http";

const bytes = (description: string) => z.int().min(0).optional().describe(description);

const BuildPruneResponse = z
  .object({
    CachesDeleted: Strings.nullable().describe("The IDs of the removed records; null if there were none."),
    SpaceReclaimed: Int64.describe("Bytes that the removed records took."),
  })
  .meta({
    id: "BuildPruneResponse",
    description: "What a prune of the build cache removed.",
    example: { CachesDeleted: ["0b6f8a0e-5c1d-4f0a-9d55-3f0d1c2b7e41"], SpaceReclaimed: 8192 },
  });

const FILTERS = {
  until: 'last used before this time: Unix seconds, an RFC 3339 date, or an age such as "24h"',
  "unused-for": "the older name of `until`",
  id: "its ID matches this regular expression",
  parent: "it was built on the record with this ID",
  parents: "the same as `parent`",
  type: 'a record\'s `Type`, such as "regular" or "exec.cachemount"',
  description: "its description is exactly this",
  inuse: '"true" if a running build holds it, or "false"',
  shared: '"true" if an image has the same files, or "false"',
  private: "the opposite of `shared`",
  mutable: '"true" for a cache mount, or "false"',
  immutable: "the opposite of `mutable`",
  label: "matches nothing, since records have no labels",
  "label!": "matches everything, for the same reason",
};

export default defineRoute({
  operationId: "BuildPrune",
  summary: "Remove records from the build cache",
  description: "Those used longest ago go first. What a running build holds stays.",
  query: z.object({
    all: queryFlag.describe("Also removes records whose files an image shares."),
    "reserved-space": bytes("Stops once the cache is down to this many bytes."),
    "keep-storage": bytes("The older name of `reserved-space`."),
    "max-used-space": bytes("Removes only as much as it takes to get the cache down to this many bytes."),
    "min-free-space": bytes("Removes only as much as it takes to have this many bytes free on the disk."),
    filters: queryFilters(FILTERS, { until: ["24h"] }),
  }),
  responses: { 200: json("What was removed", BuildPruneResponse) },
  async handle({ query }, { builder }) {
    const { removed, reclaimed } = await (await builder()).prune(query.filters, {
      all: query.all,
      reservedSpace: query["reserved-space"] ?? query["keep-storage"],
      maxUsedSpace: query["max-used-space"],
      minFreeSpace: query["min-free-space"],
    });
    const CachesDeleted = removed.length > 0 ? removed.map(({ ID }) => ID) : null;
    return { status: 200, body: { CachesDeleted, SpaceReclaimed: reclaimed } };
  },
});
