import { SystemVersion } from "#core/api/system-version";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "SystemVersion",
  summary: "Get the versions of the engine and its parts",
  description: "`ApiVersion` and `MinAPIVersion` give the range of versions that a client may put before a path.",
  responses: { 200: json("The versions", SystemVersion) },
  handle: async (_, { system }) => ({ status: 200, body: await system.version() }),
});
