import * as z from "zod";
import { defineRoute, hijack } from "#core/http";

export default defineRoute({
  operationId: "Grpc",
  summary: "Reach the builder through BuildKit's gRPC services",
  description: "The connection turns into HTTP/2. It serves the calls that buildx needs to build a Dockerfile.",
  headers: z.object({ Upgrade: z.literal("h2c").describe("Asks for HTTP/2 without TLS.") }),
  responses: { 101: hijack("Calls are served until the connection closes") },
  async handle(_, { builder }) {
    const { buildkit } = await builder();
    return { status: 101, headers: { Upgrade: "h2c" }, serve: (connection) => buildkit.serveControl(connection) };
  },
});
