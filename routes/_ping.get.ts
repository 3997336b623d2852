import { PingHeaders } from "#core/api/ping";
import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SystemPing",
  summary: "Check that the daemon answers",
  description: "The headers, with `Api-Version` and `Docker-Experimental`, tell clients what they may use.",
  responses: { 200: bytes("The text `OK`", "text/plain") },
  replyHeaders: PingHeaders,
  handle: (_, { system }) => ({ status: 200, headers: system.pingHeaders(), body: "OK" }),
});
