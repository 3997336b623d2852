import { NetworkParams } from "#core/api/networks";
import { defineRoute } from "#core/http";

export default defineRoute({
  operationId: "NetworkDelete",
  summary: "Remove a network",
  description: "No container may be running on it. `bridge`, `host` and `none` cannot be removed.",
  params: NetworkParams,
  responses: {
    204: "Removed",
    403: "It is predefined or in use",
    404: "No such network",
    503: "It is a swarm's, and this node is no manager or the swarm has no leader",
  },
  async handle({ params }, { cluster }) {
    await cluster.networkAdmin().remove(params.id);
    return { status: 204 };
  },
});
