import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SystemPing",
  summary: "Check that the daemon answers",
  description:
    "The headers `Api-Version`, `Builder-Version`, `Docker-Experimental` and `Swarm` tell clients what they may use.",
  responses: { 200: bytes("The text `OK`", "text/plain") },
  handle: (_, { system }) => ({ status: 200, headers: system.pingHeaders(), body: "OK" }),
});
