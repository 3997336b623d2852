import { bytes, defineRoute } from "#core/http";
import { diagnosticReport } from "#core/system";

export default defineRoute({
  operationId: "DebugReport",
  summary: "Get the diagnostic report that SIGUSR1 writes",
  description:
    "Needs `--debug`. This is Node's report on the daemon's process, which shows what a stuck daemon holds open.",
  responses: {
    200: bytes("Stacks, heap sizes, open handles and limits", "application/json"),
    404: "The daemon runs without `--debug`",
  },
  handle(_, { system }) {
    system.requireDebug();
    return { status: 200, body: diagnosticReport() };
  },
});
