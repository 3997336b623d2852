import type { Filters } from "#core/lib/filters";
import type { StampedEvent } from "./record.ts";

/** Each of these filters takes the beginning of an actor's ID or name. */
const BY_ACTOR = ["config", "container", "daemon", "network", "node", "plugin", "secret", "service", "volume"] as const;

export const EVENT_FILTERS = [...BY_ACTOR, "event", "image", "label", "scope", "type"] as const;
export type EventFilters = Filters<(typeof EVENT_FILTERS)[number]>;

/** Actions that go on with a colon and details, and that a filter names without those. */
const DETAILED_ACTIONS = ["health_status", "exec_create", "exec_start"];

export function matches(filters: EventFilters, { type, action, id, attributes, scope }: StampedEvent): boolean {
  const isActor = (prefix: string) => id.startsWith(prefix) || (attributes.name?.startsWith(prefix) ?? false);
  const isAction = (wanted: string) =>
    wanted === action || (DETAILED_ACTIONS.includes(wanted) && action.startsWith(wanted));
  const images = [id, (type === "image" ? attributes.name : attributes.image) ?? ""];
  return (
    filters.equals("type", type) &&
    filters.equals("scope", scope) &&
    filters.some("event", isAction) &&
    BY_ACTOR.every((name) => filters.some(name, isActor)) &&
    filters.some("image", (wanted) => images.some((image) => wanted === image || wanted === repositoryOf(image))) &&
    filters.matchesLabels(attributes)
  );
}

function repositoryOf(image: string): string {
  if (image.startsWith("sha256:")) return image;
  const [name = ""] = image.split("@");
  const tag = name.lastIndexOf(":");
  return (tag > name.lastIndexOf("/") ? name.slice(0, tag) : name).replace(/^docker\.io\/(library\/)?/, "");
}
