import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SystemPing",
  summary: "Check that the daemon answers",
  responses: { 200: bytes("The text `OK`", "text/plain") },
  handle: () => ({ status: 200, body: "OK" }),
});
