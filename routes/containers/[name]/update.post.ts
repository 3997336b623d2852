import * as z from "zod";
import { Strings } from "#core/api/common";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { ContainerUpdate, updateFromVersion } from "#core/api/container-requests";
import { defineRoute, json } from "#core/http";

const Updated = z
  .object({
    Warnings: Strings.nullable().describe("About limits that this host cannot enforce; null if there are none."),
  })
  .meta({
    id: "ContainerUpdateResponse",
    description: "The outcome of a change to a container's limits.",
    example: { Warnings: null },
  });

export default defineRoute({
  operationId: "ContainerUpdate",
  summary: "Change a container's limits or restart policy",
  description: "Fields that are zero or absent keep their value. A running container is changed at once.",
  params: ContainerParams,
  body: ContainerUpdate,
  responses: { 200: json("Updated", Updated), 404: NoSuchContainer, 409: "The change contradicts another setting" },
  async handle({ params, body, version }, { containers }) {
    const { RestartPolicy, ...resources } = updateFromVersion(body, version);
    const warnings = await containers.update(params.name, resources, RestartPolicy);
    return { status: 200, body: { Warnings: warnings.length > 0 ? warnings : null } };
  },
});
