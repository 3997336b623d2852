import * as z from "zod";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { defineRoute, json } from "#core/http";

const Waited = z
  .object({
    StatusCode: z.int().describe("The exit code of its process."),
    Error: z
      .object({ Message: z.string().describe("The reason, for a person to read.") })
      .optional()
      .describe("Why the start or the removal failed."),
  })
  .meta({ id: "ContainerWaitResponse", description: "How a container ended.", example: { StatusCode: 0 } });

export default defineRoute({
  operationId: "ContainerWait",
  summary: "Wait for a container to exit",
  description: "The headers are sent as soon as the wait is in place, and the body when the condition is met.",
  params: ContainerParams,
  query: z.object({
    condition: z
      .enum(["not-running", "next-exit", "removed"])
      .default("not-running")
      .describe(
        "`not-running` answers at once for a stopped container; `next-exit` waits for an exit that is yet to come.",
      ),
  }),
  responses: { 200: json("The condition is met", Waited), 404: NoSuchContainer },
  handle({ params, query, signal }, { containers }) {
    const body = containers
      .wait(params.name, query.condition, signal)
      .then(({ exitCode, error }) => ({ StatusCode: exitCode, ...(error && { Error: { Message: error } }) }));
    return { status: 200, body };
  },
});
