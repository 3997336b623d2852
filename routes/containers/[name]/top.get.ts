import * as z from "zod";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { ProcessTable } from "#core/api/stats";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ContainerTop",
  summary: "List a container's processes",
  description: "Runs the host's `ps` and keeps the container's rows, so process IDs and user names are the host's.",
  params: ContainerParams,
  query: z.object({
    ps_args: z.string().default("-ef").describe("Options for the host's `ps`. Its output must have a PID column."),
  }),
  responses: {
    200: json("The processes, as the host sees them", ProcessTable),
    404: NoSuchContainer,
    409: "Not running",
  },
  async handle({ params, query }, { stats }) {
    return { status: 200, body: await stats.top(params.name, query.ps_args) };
  },
});
