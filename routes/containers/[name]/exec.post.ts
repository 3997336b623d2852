import { IdResponse } from "#core/api/common";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { ExecConfig } from "#core/api/exec";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ContainerExec",
  summary: "Prepare a command to run in a running container",
  description: "Nothing runs yet: pass the ID from the reply to `POST /exec/{id}/start`.",
  params: ContainerParams,
  body: ExecConfig,
  responses: { 201: json("Ready to be started", IdResponse), 404: NoSuchContainer, 409: "Not running, or paused" },
  async handle({ params, body }, { containers }) {
    return { status: 201, body: { Id: await containers.execs.create(params.name, body) } };
  },
});
