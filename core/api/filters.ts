import * as z from "zod";
import { parseFilters } from "#core/lib/filters";

/**
 * The `filters` query parameter. `meanings` has the names that the operation knows, each with what it selects. Only
 * names go in backquotes there, since the test that sends odd requests reads them from the description.
 */
export function queryFilters<const Name extends string>(
  meanings: Record<Name, string>,
  example: Partial<Record<NoInfer<Name>, string[]>>,
  options?: { stream?: boolean; skipsUnknown?: boolean },
) {
  const names = Object.keys(meanings) as Name[];
  const list = names.map((name) => `- \`${name}\`: ${meanings[name]}`).join("\n");
  return z
    .string()
    .optional()
    .transform((text) => parseFilters(text ?? "", names, options))
    .meta({
      description: `A JSON object from these names to lists of strings. Every name that is given must match, with any one of its values unless it says otherwise.\n\n${list}`,
      example: JSON.stringify(example),
    });
}

export const LABEL_FILTER = 'has all these labels, each as "key" or "key=value"';
export const PRUNE_LABEL_FILTERS = { label: LABEL_FILTER, "label!": "lacks at least one of these labels" };
export const UNTIL_FILTER = 'created before this time: Unix seconds, an RFC 3339 date, or an age such as "24h"';

/** What every list of a swarm's objects knows. */
export const SWARM_FILTERS = {
  id: "its ID begins with this",
  name: "its name begins with this, in any case",
  label: LABEL_FILTER,
};
