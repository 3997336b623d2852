import { create, toBinary } from "@bufbuild/protobuf";
import type { ProgressMessage } from "#core/api/common";
import { DockerfileError } from "#core/builder/dockerfile";
import { messageOf } from "#core/lib/errors";
import { shortId } from "#core/lib/ids";
import { StatusUpdateSchema } from "#generated/proto/buildkit/control_pb";
import type { BuildKitDisplay } from "../buildkit/display.ts";
import { isProxyArg } from "../engine/args.ts";
import { CommandFailed } from "../engine/run.ts";
import type { BuildRequest } from "../request.ts";
import type { ClassicDisplay } from "./display.ts";

/** How much of a quiet build's output is shown if it fails. */
const QUIET_MESSAGES = 1000;

/** The steps as they happen, then the image's ID or the failure. */
export async function* classicMessages(
  display: ClassicDisplay,
  built: Promise<string>,
  request: BuildRequest,
  tags: readonly string[],
): AsyncGenerator<ProgressMessage> {
  for await (const batch of display.queue.batches()) yield* batch;
  const id = await built.catch(failureMessage);
  if (typeof id !== "string") return yield id;

  const unused = unusedArgs(request);
  if (unused.length > 0) yield { stream: `[Warning] One or more build-args [${unused.join(" ")}] were not consumed\n` };
  yield { aux: { ID: id } };
  yield { stream: `Successfully built ${shortId(id)}\n` };
  for (const tag of new Set(tags)) yield { stream: `Successfully tagged ${tag}\n` };
}

/** Only the image's ID, unless the build fails. */
export async function* quietMessages(
  messages: AsyncIterable<ProgressMessage>,
  built: Promise<string>,
): AsyncGenerator<ProgressMessage> {
  const latest: ProgressMessage[] = [];
  for await (const message of messages) if (latest.push(message) > QUIET_MESSAGES) latest.shift();
  yield* latest.at(-1)?.error ? latest : [{ stream: `${await built}\n` }];
}

/** For `version=2`: BuildKit's status messages, wrapped in JSON. */
export async function* traceMessages(
  display: BuildKitDisplay,
  built: Promise<string>,
): AsyncGenerator<ProgressMessage> {
  for await (const update of display.updates()) {
    const bytes = toBinary(StatusUpdateSchema, create(StatusUpdateSchema, update));
    yield { id: "moby.buildkit.trace", aux: Buffer.from(bytes).toString("base64") };
  }
  yield { id: "moby.image.id", aux: { ID: await built } };
}

function failureMessage(error: unknown): ProgressMessage {
  const cause = error instanceof DockerfileError ? error.cause : undefined;
  if (cause instanceof CommandFailed) {
    const message = `The command '${cause.command}' returned a non-zero code: ${cause.exitCode}${cause.advice}`;
    return { errorDetail: { code: cause.exitCode, message }, error: message };
  }
  const message =
    messageOf(error) + (error instanceof DockerfileError ? ` (Dockerfile line ${error.lines.first})` : "");
  return { errorDetail: { message }, error: message };
}

function unusedArgs({ args, dockerfile }: BuildRequest): string[] {
  const instructions = [...dockerfile.globalArgs, ...dockerfile.stages.flatMap((stage) => stage.instructions)];
  const declared = new Set(
    instructions.flatMap((each) => (each.keyword === "ARG" ? each.pairs.map(([name]) => name) : [])),
  );
  return [...args.keys()]
    .filter((name) => !declared.has(name) && !isProxyArg(name) && name !== "SOURCE_DATE_EPOCH")
    .sort();
}
