import { NotAManager } from "#core/api/swarm";
import { Task, TaskParams } from "#core/api/swarm-tasks";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "TaskInspect",
  summary: "Inspect a task",
  description: "`Status.Err` says why a task failed or has no node.",
  params: TaskParams,
  responses: { 200: json("The task", Task), 404: "No such task", 503: NotAManager },
  handle: async ({ params }, { cluster }) => ({ status: 200, body: (await cluster.read()).task(params.id) }),
});
