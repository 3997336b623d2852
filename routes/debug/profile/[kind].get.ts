import * as z from "zod";
import { bytes, defineRoute } from "#core/http";
import { recordProfile } from "#core/system";

export default defineRoute({
  operationId: "DebugProfile",
  summary: "Record where the daemon spends time or allocates memory",
  description:
    "Needs `--debug`. The reply comes when the time is over, and the daemon serves other requests meanwhile.",
  params: z.object({
    kind: z.enum(["cpu", "heap"]).describe("`cpu` samples where time goes, and `heap` where memory is allocated."),
  }),
  query: z.object({ seconds: z.int().min(1).max(600).default(10).describe("How many seconds to record for.") }),
  responses: {
    200: bytes("A `.cpuprofile` or `.heapprofile` for Chrome's developer tools", "application/json"),
    404: "The daemon runs without `--debug`",
    409: "Another profile is being recorded",
  },
  async handle({ params, query, signal }, { system }) {
    system.requireDebug();
    return { status: 200, body: await recordProfile(params.kind, query.seconds, signal) };
  },
});
