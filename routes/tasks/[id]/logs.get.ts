import { OUTPUT_TYPES, streamHeaders } from "#core/api/container-params";
import { NotAManager } from "#core/api/swarm";
import { ServiceLogsQuery } from "#core/api/swarm-services";
import { TaskParams } from "#core/api/swarm-tasks";
import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "TaskLogs",
  summary: "Read a task's log",
  description: "Fetches the output of the task's container from the node that has it.",
  params: TaskParams,
  query: ServiceLogsQuery,
  responses: {
    200: bytes("Framed as a container's log is", ...OUTPUT_TYPES),
    404: "No such task",
    503: NotAManager,
  },
  async handle({ params, query, version, signal }, { cluster }) {
    const { framed, body } = await cluster.logs("tasks", params.id, query, signal);
    return { status: 200, headers: streamHeaders(framed, version), body };
  },
});
