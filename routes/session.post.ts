import * as z from "zod";
import { defineRoute, hijack } from "#core/http";

export default defineRoute({
  operationId: "Session",
  summary: "Offer a client's files, secrets and logins to its builds",
  description:
    "The connection turns into HTTP/2, on which the client is the gRPC server and the daemon makes the calls.",
  headers: z.object({
    "X-Docker-Expose-Session-Uuid": z.string().min(1, "missing").describe("The ID by which builds name the session."),
    "X-Docker-Expose-Session-Sharedkey": z
      .string()
      .optional()
      .describe("Sessions with the same key update one kept copy of their context."),
    Upgrade: z.literal("h2c").describe("Asks for HTTP/2 without TLS."),
  }),
  responses: { 101: hijack("The session lasts until the connection closes") },
  async handle({ headers }, { builder }) {
    const { buildkit } = await builder();
    return {
      status: 101,
      headers: { Upgrade: "h2c" },
      serve: (connection) =>
        buildkit.serveSession(
          headers["X-Docker-Expose-Session-Uuid"],
          connection,
          headers["X-Docker-Expose-Session-Sharedkey"],
        ),
    };
  },
});
