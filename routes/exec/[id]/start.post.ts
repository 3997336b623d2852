import { streamHeaders } from "#core/api/container-params";
import { ExecParams, ExecStart, NoSuchExec } from "#core/api/exec";
import { defineRoute, hijack } from "#core/http";

export default defineRoute({
  operationId: "ExecStart",
  summary: "Start an exec",
  description:
    "Unless `Detach` is set, the connection carries the process's streams as in attach. It is closed after the last output, when the exit code can already be inspected. An exec runs once: attaching again gives only a line that says so.",
  params: ExecParams,
  body: ExecStart.optional(),
  responses: {
    101: hijack("The connection now carries the streams"),
    200: "Started, for `Detach`",
    404: NoSuchExec,
    409: "Already started, for `Detach`; or the container is not running or is paused",
  },
  async handle({ params, body, version }, { containers: { execs } }) {
    if (body?.Detach) {
      await execs.startDetached(params.id, body.ConsoleSize);
      return { status: 200 };
    }
    const { framed, serve } = execs.attach(params.id, { terminal: body?.Tty ?? false, consoleSize: body?.ConsoleSize });
    return { status: 101, headers: streamHeaders(framed, version), serve };
  },
});
