import { getHeapSnapshot } from "node:v8";
import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "DebugSnapshot",
  summary: "Get everything on the daemon's heap",
  description: "The daemon answers nothing else while it takes the snapshot, which can hold passwords.",
  responses: {
    200: bytes("A `.heapsnapshot` for Chrome's developer tools", "application/json"),
    404: "The daemon runs without `--debug`",
  },
  handle(_, { system }) {
    system.requireDebug();
    return { status: 200, body: getHeapSnapshot() };
  },
});
