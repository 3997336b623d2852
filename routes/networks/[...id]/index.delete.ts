import { NetworkParams } from "#core/api/networks";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "NetworkDelete",
  summary: "Remove a network",
  params: NetworkParams,
  responses: { 204: "Removed", 403: "It is predefined or in use", 404: "No such network" },
  async handle({ params }, { networks }) {
    await networks.admin.remove(params.id);
    return { status: 204 };
  },
});
