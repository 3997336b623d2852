import { AttachQuery, ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { defineRoute, webSocket } from "#core/http";

export default defineRoute({
  operationId: "ContainerAttachWebsocket",
  summary: "Attach to a container over a WebSocket",
  description: "Output comes as binary messages without frames. Before API 1.42 all three streams are attached.",
  params: ContainerParams,
  query: AttachQuery,
  responses: { 101: webSocket("The connection is now a WebSocket"), 404: NoSuchContainer, 409: "Paused or restarting" },
  handle({ params, query, version, signal }, { containers }) {
    const streams = version.before("1.42") && { stdin: true, stdout: true, stderr: true };
    return {
      status: 101,
      serve: containers.attach(params.name, { ...query, ...streams, unframed: true }, signal).serve,
    };
  },
});
