import { DockerfileError, decodeText, parseDockerfile } from "#core/builder/dockerfile";
import { messageOf, unsupported } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import { checkFromLines, checkStages, parseUpToError, warningsFor } from "../checks/check-build.ts";
import { explain } from "../checks/rules.ts";
import { checkStyle } from "../checks/style.ts";
import type { Warnings } from "../checks/warnings.ts";
import type { StageRunner } from "../engine/stages.ts";
import type { BuildRequest } from "../request.ts";
import { descriptionsOf } from "./descriptions.ts";
import { locationOf } from "./locations.ts";
import { outlineOf } from "./outline.ts";

export interface CallDeps {
  file: { name: string; bytes: Buffer };
  request: Omit<BuildRequest, "dockerfile">;
  signal: AbortSignal;
  plan(request: BuildRequest): Pick<StageRunner, "dryRun">;
}

interface Call {
  description: string;
  takesTarget: boolean;
  answer(deps: CallDeps): Promise<{ result: object; statusCode?: number }>;
}

/** Of the results' shapes. buildx formats them itself unless this is newer than it knows. */
const VERSION = "1.0.0";

const CALLS = new Map<string, Call>([
  [
    "frontend.outline",
    { description: "Show the arguments, secrets and SSH agents of a target", takesTarget: true, answer: outline },
  ],
  ["frontend.targets", { description: "Show the stages that can be built", takesTarget: false, answer: targets }],
  ["frontend.lint", { description: "Run the build checks", takesTarget: true, answer: check }],
  ["frontend.subrequests.describe", { description: "Show these calls", takesTarget: false, answer: describe }],
]);

/** `docker build --call`: says something about a Dockerfile, and builds nothing. */
export async function answerCall(name: string, deps: CallDeps): Promise<Record<string, string>> {
  const call = CALLS.get(name);
  if (!call) throw unsupported(`unsupported request ${name}: --call takes build, check, outline or targets`);
  const { result, statusCode } = await call.answer(deps);
  return {
    "result.json": JSON.stringify(result, undefined, 2),
    ...(statusCode !== undefined && { "result.statuscode": `${statusCode}` }),
    version: VERSION,
  };
}

const parse = (bytes: Uint8Array) => runSliced(parseDockerfile(bytes));
const sourceOf = ({ name, bytes }: CallDeps["file"]) => Buffer.from(decodeText(bytes, name)).toString("base64");

async function describe(): Promise<{ result: object }> {
  const result = Array.from(CALLS, ([name, { description, takesTarget }]) => ({
    name,
    version: VERSION,
    type: "rpc",
    description,
    opts: takesTarget ? [{ name: "target", description: "The stage to look at" }] : [],
    metadata: [{ name: "result.json", description: "The answer" }],
  }));
  return { result };
}

async function targets({ file }: CallDeps) {
  const { stages } = await parse(file.bytes);
  const targets = stages.map(({ index, from }) => ({
    name: from.name || undefined,
    default: index === stages.length - 1 || undefined,
    description: descriptionsOf(from)(from.name),
    base: from.base,
    platform: from.platform,
    location: locationOf(from.lines),
  }));
  return { result: { targets, sources: [sourceOf(file)] } };
}

async function outline(deps: CallDeps) {
  const request = { ...deps.request, dockerfile: await parse(deps.file.bytes) };
  return { result: { ...(await outlineOf(request, deps.plan(request))), sources: [sourceOf(deps.file)] } };
}

/** What would fail a build is part of the answer, beside the warnings that were found before it. */
async function check(deps: CallDeps) {
  const { file, signal } = deps;
  const sources = [{ filename: file.name, data: sourceOf(file), language: "Dockerfile" }];
  let warnings: Warnings | undefined;
  let failure: unknown;
  try {
    const parsed = await parseUpToError(file);
    failure = parsed.error;
    const request = { ...deps.request, dockerfile: parsed.dockerfile };
    warnings = warningsFor(request.dockerfile, request.args);
    await runSliced(checkStyle(request.dockerfile, warnings));
    if (!failure) {
      const fromLines = await checkFromLines(request, warnings, signal);
      await checkStages(
        { request, warnings, fromLines, plan: deps.plan(request) },
        request.target ? [] : request.dockerfile.stages,
      );
      warnings.throwIfErrors();
    }
  } catch (error) {
    signal.throwIfAborted();
    failure ??= error;
  }
  const found = (warnings?.list() ?? []).map(({ rule, detail, lines }) => ({
    ruleName: rule,
    ...explain(rule),
    detail,
    location: locationOf(lines),
  }));
  const location = failure instanceof DockerfileError ? locationOf(failure.lines) : {};
  const buildError = failure ? { message: messageOf(failure), location } : undefined;
  return { result: { warnings: found, sources, buildError }, statusCode: found.length > 0 || failure ? 1 : 0 };
}
