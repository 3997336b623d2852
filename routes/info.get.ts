import { infoForVersion, SystemInfo } from "#core/api/system-info";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "SystemInfo",
  summary: "Get what the engine holds, how it is set up, and what the host supports",
  description: "This is what `docker info` prints. `Warnings` names what the host lacks.",
  responses: { 200: json("The engine and its host", SystemInfo, infoForVersion) },
  handle: async (_, { system }) => ({ status: 200, body: await system.info() }),
});
