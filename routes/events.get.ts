import * as z from "zod";
import { queryTimestamp } from "#core/api/common";
import { EventMessage } from "#core/api/events";
import { queryFilters } from "#core/api/filters";
import { type EVENT_FILTERS, messageFor } from "#core/events";
import { defineRoute, jsonLines } from "#core/http";
import { parseTimestamp } from "#core/lib/filters";

const BY_ACTOR = "the object's ID or name begins with this";
const FILTERS: Record<(typeof EVENT_FILTERS)[number], string> = {
  type: 'the kind of object, such as "container" or "image"',
  event: 'the action, such as "start" or "health_status"',
  label: 'has all these attributes, each as "key" or "key=value"',
  scope: '"local" or "swarm"',
  image: "it is about this image, or about a container of it",
  container: BY_ACTOR,
  network: BY_ACTOR,
  volume: BY_ACTOR,
  plugin: BY_ACTOR,
  daemon: BY_ACTOR,
  node: BY_ACTOR,
  service: BY_ACTOR,
  secret: BY_ACTOR,
  config: BY_ACTOR,
};

export default defineRoute({
  operationId: "SystemEvents",
  summary: "Follow what happens in the engine",
  description:
    "The reply stays open until the time `until`, or for ever. With `since` or `until`, stored events come first, and live ones follow without a gap. A filter with an unknown name selects every event.",
  query: z.object({
    // Unlike elsewhere, 0 is a time here: it asks for everything that is stored.
    since: z
      .string()
      .optional()
      .transform((text) => (text ? parseTimestamp(text) : undefined))
      .describe("Replays stored events from this time on: Unix seconds, with a fraction if wanted."),
    until: queryTimestamp.describe("Ends the stream at this time, in the same form as `since`."),
    filters: queryFilters(
      FILTERS,
      { type: ["container"], event: ["start", "die"] },
      { stream: true, skipsUnknown: true },
    ),
  }),
  responses: { 200: jsonLines("Events, oldest first", EventMessage) },
  handle({ query, version, signal }, { events }) {
    const subscription = events.subscribe(query, signal);
    async function* messages() {
      for await (const event of subscription) {
        const message = messageFor(event, version);
        if (message) yield message;
      }
    }
    return { status: 200, body: messages() };
  },
});
