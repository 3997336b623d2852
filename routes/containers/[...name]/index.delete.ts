import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerDelete",
  summary: "Remove a container",
  description: "Deletes its files and its log. Named volumes always stay, and anonymous ones unless `v` is set.",
  params: ContainerParams,
  query: z.object({
    force: queryFlag.describe("Kills a container that is running."),
    v: queryFlag.describe("Also removes its anonymous volumes."),
    link: queryFlag.describe("Removes only the legacy link named `parent/alias`."),
  }),
  responses: { 204: "Removed", 404: NoSuchContainer, 409: "Running, or already being removed" },
  async handle({ params, query }, { containers }) {
    if (query.link) await containers.removeLink(params.name);
    else await containers.remove(params.name, { force: query.force, volumes: query.v });
    return { status: 204 };
  },
});
