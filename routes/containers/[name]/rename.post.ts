import * as z from "zod";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "ContainerRename",
  summary: "Rename a container",
  description: "It may be running. Its ID stays, and its DNS name on user-defined networks follows.",
  params: ContainerParams,
  query: z.object({
    name: z.string().meta({ description: "The new name: letters, digits, `_`, `.` and `-`.", example: "web-old" }),
  }),
  responses: { 204: "Renamed", 404: NoSuchContainer, 409: "The name is taken" },
  async handle({ params, query }, { containers }) {
    await containers.rename(params.name, query.name);
    return { status: 204 };
  },
});
