import * as z from "zod";
import { queryFlag } from "#core/api/common";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { ContainerStats } from "#core/api/stats";
import { defineRoute, jsonLines } from "#core/http";
import { invalid } from "#core/lib/errors";

export default defineRoute({
  operationId: "ContainerStats",
  summary: "Read a container's use of CPU, memory, disks and networks",
  description:
    "The CPU share in percent is the growth of `total_usage` from `precpu_stats` to `cpu_stats`, divided by that of " +
    "`system_cpu_usage`, times `online_cpus`, times 100.",
  params: ContainerParams,
  query: z.object({
    stream: z.boolean().default(true).describe("Sends a sample every second until the container is removed."),
    "one-shot": queryFlag.describe("With `stream=false`: answers at once, and leaves `precpu_stats` empty."),
  }),
  responses: { 200: jsonLines("The samples", ContainerStats), 404: NoSuchContainer },
  async handle({ params: { name }, query, signal }, { stats }) {
    if (query.stream && query["one-shot"]) throw invalid("cannot have stream=true and one-shot=true");
    if (query.stream) return { status: 200, body: stats.follow(name, signal) };
    return { status: 200, body: [query["one-shot"] ? stats.sample(name) : await stats.samplePair(name)] };
  },
});
