import * as z from "zod";
import { queryFilters } from "#core/api/common";
import { NotAManager } from "#core/api/swarm";
import { Task } from "#core/api/swarm-tasks";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "TaskList",
  summary: "List tasks",
  query: z.object({
    filters: queryFilters("_up-to-date", "desired-state", "id", "label", "name", "node", "runtime", "service"),
  }),
  responses: {
    200: json("The tasks that pass the filters", z.array(Task)),
    404: "A filter names no service or node",
    503: NotAManager,
  },
  handle: async ({ query }, { cluster }) => ({ status: 200, body: (await cluster.read()).tasks(query.filters) }),
});
