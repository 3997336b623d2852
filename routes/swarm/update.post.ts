import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { NotAManager, queryVersion, SwarmSpec } from "#core/api/swarm";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "SwarmUpdate",
  summary: "Change the swarm's settings",
  description: "Settings that are left out keep their values, except labels, task defaults and autolock.",
  query: z.object({
    version: queryVersion,
    rotateWorkerToken: queryFlag.describe("Replaces the token with which workers join."),
    rotateManagerToken: queryFlag.describe("Replaces the token with which managers join."),
    rotateManagerUnlockKey: queryFlag.describe("Replaces the unlock key."),
  }),
  body: SwarmSpec,
  responses: { 200: "Changed", 501: "It asks for another CA", 503: NotAManager },
  async handle({ query, body }, { cluster }) {
    await cluster.write("updateSwarm", { ...query, spec: body });
    return { status: 200 };
  },
});
