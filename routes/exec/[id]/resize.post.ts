import { ResizeQuery } from "#core/api/container-params";
import { ExecParams, NoSuchExec } from "#core/api/exec";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ExecResize",
  summary: "Resize an exec's terminal",
  description: "For an exec with `Tty` that has been started. Its foreground process gets SIGWINCH.",
  params: ExecParams,
  query: ResizeQuery,
  responses: { 200: "Resized", 404: NoSuchExec, 409: "Not started, or the container is not running" },
  async handle({ params, query }, { containers }) {
    await containers.execs.resize(params.id, query.h, query.w);
    return { status: 200 };
  },
});
