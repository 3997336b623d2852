import { ExecInspect, ExecParams, NoSuchExec } from "#core/api/exec";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ExecInspect",
  summary: "Inspect an exec",
  description: "An exec is forgotten five minutes after it has finished.",
  params: ExecParams,
  responses: { 200: json("The exec", ExecInspect), 404: NoSuchExec },
  handle: ({ params }, { containers }) => ({ status: 200, body: containers.execs.inspect(params.id) }),
});
