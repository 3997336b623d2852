import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { ContainerInspect, inspectionForVersion } from "#core/api/container-views";
import { defineRoute, json } from "#core/http";

export default defineRoute({
  operationId: "ContainerInspect",
  summary: "Inspect a container",
  description:
    "Gives its settings, state, addresses and mounts. It does not wait for a start or stop that is under way.",
  params: ContainerParams,
  query: z.object({ size: queryFlag.describe("Adds `SizeRw` and `SizeRootFs`, which takes a walk over its files.") }),
  responses: { 200: json("The container", ContainerInspect, inspectionForVersion), 404: NoSuchContainer },
  async handle({ params, query }, { containers }) {
    return { status: 200, body: await containers.inspect(params.name, query) };
  },
});
