import { KillQuery } from "#core/api/container-params";
import { ExecParams, NoSuchExec } from "#core/api/exec";
import { defineRoute } from "#core/http";
import { parseSignal } from "#core/linux/signals";

export default defineRoute({
  operationId: "ExecKill",
  summary: "Send a signal to an exec's process",
  description:
    "Ends or signals one exec without touching the container. This is Davit's own addition: dockerd lacks it.",
  params: ExecParams,
  query: KillQuery,
  responses: { 204: "Sent", 404: NoSuchExec, 409: "Not running" },
  async handle({ params, query }, { containers }) {
    await containers.execs.kill(params.id, parseSignal(query.signal || "KILL"));
    return { status: 204 };
  },
});
