import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { ContainerSummary } from "#core/api/container-views";
import { LABEL_FILTER, queryFilters } from "#core/api/filters";
import type { LIST_FILTERS } from "#core/containers";
import { defineRoute, json, Serialized } from "#core/http";

const FILTERS: Record<(typeof LIST_FILTERS)[number], string> = {
  name: "its name matches this regular expression",
  id: "its ID begins with this",
  label: LABEL_FILTER,
  status: '"created", "running", "paused", "restarting", "removing", "exited" or "dead"',
  exited: "it has exited with this code",
  health: '"starting", "healthy", "unhealthy", or "none" without a check',
  ancestor: "it was created from this image, or from one that was built on it",
  before: "it was created before this container",
  since: "it was created after this container",
  network: "it is connected to this network, by name or ID",
  volume: "it mounts this volume or host path, or has a mount at this path",
  expose: 'it exposes this port or range, such as "80" or "8000-8080/udp"',
  publish: "it is published on this port or range of the host",
  "is-task": '"true" for the containers of a swarm\'s tasks, or "false"',
  isolation: '"default", which every container has',
};

export default defineRoute({
  operationId: "ContainerList",
  summary: "List containers, newest first",
  description:
    "Only running, paused and restarting containers are listed, unless `all`, `limit` or a `status` filter is given.",
  query: z.object({
    all: queryFlag.describe("Includes containers that are not running."),
    limit: z.int().optional().describe("Only the newest so many, running or not."),
    size: queryFlag.describe("Adds `SizeRw` and `SizeRootFs`."),
    filters: queryFilters(FILTERS, { status: ["created", "running", "exited"] }),
  }),
  responses: { 200: json("The containers", z.array(ContainerSummary)), 404: "`before` or `since` names no container" },
  async handle({ query }, { containers }) {
    return {
      status: 200,
      body: query.size
        ? await containers.listWithSizes(query)
        : new Serialized<ContainerSummary[]>(await containers.listAsJson(query)),
    };
  },
});
