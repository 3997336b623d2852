import * as z from "zod";
import { queryFilters, SWARM_FILTERS } from "#core/api/filters";
import { NotAManager } from "#core/api/swarm";
import { Task } from "#core/api/swarm-tasks";
import { defineRoute, json } from "#core/http";

const FILTERS = {
  ...SWARM_FILTERS,
  service: "it belongs to this service, by name or ID",
  node: "it is assigned to this node, by name or ID",
  "desired-state": 'the state that it is to reach, such as "running" or "shutdown"',
  runtime: '"container", which every task has',
  "_up-to-date": "with any value, only tasks that have their service's present spec",
};

export default defineRoute({
  operationId: "TaskList",
  summary: "List tasks",
  description: "Tasks that have ended are listed too, as far as the swarm's history limit keeps them.",
  query: z.object({
    filters: queryFilters(FILTERS, { "desired-state": ["running"] }),
  }),
  responses: {
    200: json("The tasks that pass the filters", z.array(Task)),
    404: "A filter names no service or node",
    503: NotAManager,
  },
  handle: async ({ query }, { cluster }) => ({ status: 200, body: (await cluster.read()).tasks(query.filters) }),
});
