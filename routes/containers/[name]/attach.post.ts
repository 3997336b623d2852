import { AttachQuery, ContainerParams, NoSuchContainer, streamHeaders } from "#core/api/container-params";
import { defineRoute, hijack } from "#core/http";

export default defineRoute({
  operationId: "ContainerAttach",
  summary: "Attach to a container's input and output",
  description:
    "Without a terminal, output comes in frames: the stream's number (1 or 2), three zeros, a big-endian 32-bit length, then that many bytes. Shutting down the write side ends the input. A client that attaches before the start misses nothing.",
  params: ContainerParams,
  query: AttachQuery,
  responses: {
    101: hijack("The connection now carries the streams"),
    404: NoSuchContainer,
    409: "Paused or restarting",
  },
  handle({ params, query, version, signal }, { containers }) {
    const { framed, serve } = containers.attach(params.name, query, signal);
    return { status: 101, headers: streamHeaders(framed, version), serve };
  },
});
