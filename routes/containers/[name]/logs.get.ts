import * as z from "zod";
import { queryFlag, queryTimestamp } from "#core/api/common";
import { ContainerParams, NoSuchContainer, OUTPUT_TYPES, streamHeaders } from "#core/api/container-params";
import { hasProcess } from "#core/containers";
import { bytes, defineRoute } from "#core/http";
import { conflict, invalid } from "#core/lib/errors";

export default defineRoute({
  operationId: "ContainerLogs",
  summary: "Read a container's log",
  description:
    "Each line is one frame: the stream's number (1 or 2), three zeros, a big-endian 32-bit length, then the bytes. " +
    "The log of a container with a terminal has no frames.",
  params: ContainerParams,
  query: z.object({
    stdout: queryFlag.meta({ description: "Includes standard output. This or `stderr` is needed.", example: true }),
    stderr: queryFlag.meta({ description: "Includes standard error.", example: true }),
    follow: queryFlag.describe("Goes on until the container's process exits."),
    since: queryTimestamp.describe("Only lines from this time on: Unix seconds, with a fraction if wanted."),
    until: queryTimestamp.describe("Only lines up to this time, in the same form as `since`."),
    timestamps: queryFlag.describe("Puts its time before each line."),
    details: queryFlag.describe("Puts the attributes that the log options chose before each line."),
    tail: z
      .string()
      .optional()
      .transform((text = "") => (/^\+?\d+$/.test(text) ? Number(text) : undefined))
      .describe("Only this many lines from the end. Anything but a count, such as `all`, means all."),
  }),
  responses: {
    200: bytes("The log", ...OUTPUT_TYPES),
    404: NoSuchContainer,
    409: "The container is dead or being removed",
    501: "The container's log driver keeps nothing to read",
  },
  async handle({ params, query, version, signal }, { containers, logs }) {
    if (!query.stdout && !query.stderr) throw invalid("Bad parameters: you must choose at least one stream");
    const container = containers.get(params.name);
    if (container.state.status === "dead" || container.state.status === "removing") {
      throw conflict("can not get logs from container which is dead or marked for removal");
    }
    if (!query.follow) await containers.waitForFirstOutput(container);
    // The log ends just before the exit is recorded, but a client that has followed it expects to find the exit.
    const endsWithExit = query.follow && query.until === undefined && hasProcess(container);
    // The wait fails only when the client has hung up, and then nobody reads on.
    const exit = endsWithExit && containers.wait(container.id, "next-exit", signal).catch(() => {});
    const log = await logs.read(containers.logSourceOf(container), query, signal);
    async function* body() {
      yield* log;
      await exit;
    }
    return { status: 200, headers: streamHeaders(!container.config.Tty, version), body: body() };
  },
});
