import { PingHeaders } from "#core/api/ping";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SystemPingHead",
  summary: "Check that the daemon answers, and get only the headers",
  description: "The cheapest way to learn the newest API version, from the header `Api-Version`.",
  responses: { 200: "The daemon answers" },
  replyHeaders: PingHeaders,
  handle: (_, { system }) => ({ status: 200, headers: { ...system.pingHeaders(), "Content-Length": "0" } }),
});
