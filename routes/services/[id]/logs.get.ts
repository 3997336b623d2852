import { OUTPUT_TYPES, streamHeaders } from "#core/api/container-params";
import { NotAManager } from "#core/api/swarm";
import { ServiceLogsQuery, ServiceParams } from "#core/api/swarm-services";
import { bytes, defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ServiceLogs",
  summary: "Read a service's log",
  description: "Gathers the output of its tasks from the nodes that run them.",
  params: ServiceParams,
  query: ServiceLogsQuery,
  responses: {
    200: bytes("Framed as a container's log is", ...OUTPUT_TYPES),
    404: "No such service",
    503: NotAManager,
  },
  async handle({ params, query, version, signal }, { cluster }) {
    const { framed, body } = await cluster.logs("services", params.id, query, signal);
    return { status: 200, headers: streamHeaders(framed, version), body };
  },
});
