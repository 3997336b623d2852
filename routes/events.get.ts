import * as z from "zod";
import { queryFilters, queryTimestamp } from "#core/api/common";
import { EventMessage } from "#core/api/events";
import { EVENT_FILTERS, messageFor } from "#core/events";
import { defineRoute, jsonLines } from "#core/http";
import { parseTimestamp } from "#core/lib/filters";

export default defineRoute({
  operationId: "SystemEvents",
  summary: "Follow what happens in the engine",
  description: "With `since` or `until`, stored events come first, and live ones follow without a gap.",
  query: z.object({
    // Unlike elsewhere, 0 is a time here: it asks for everything that is stored.
    since: z
      .string()
      .optional()
      .transform((text) => (text ? parseTimestamp(text) : undefined))
      .describe("Replays stored events from this time on: Unix seconds, with a fraction if wanted."),
    until: queryTimestamp.describe("Ends the stream at this time."),
    filters: queryFilters(...EVENT_FILTERS),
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
