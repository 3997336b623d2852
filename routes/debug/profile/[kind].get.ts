import * as z from "zod";
import { bytes, defineRoute } from "#core/http";
import { recordProfile } from "#core/system";

export default defineRoute({
  operationId: "DebugProfile",
  summary: "Record where the daemon spends time or allocates memory",
  params: z.object({ kind: z.enum(["cpu", "heap"]).describe("What to sample.") }),
  query: z.object({ seconds: z.int().min(1).max(600).default(10).describe("How long to record.") }),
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
