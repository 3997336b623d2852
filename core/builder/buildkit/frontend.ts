import { DockerfileError } from "#core/builder/dockerfile";
import { runSliced } from "#core/lib/limits";
import { answerCall, type CallDeps } from "../calls/calls.ts";
import { rangesOf } from "../calls/locations.ts";
import { checkFromLines, checkStages, parseUpToError, warningsFor } from "../checks/check-build.ts";
import { explain } from "../checks/rules.ts";
import { checkStyle } from "../checks/style.ts";
import type { Warning } from "../checks/warnings.ts";
import type { BuildEngine } from "../engine/engine.ts";
import type { ImageState } from "../engine/state.ts";
import type { BuildJob } from "../job.ts";
import type { BuildRequest } from "../request.ts";
import type { BuildKitDisplay } from "./display.ts";
import { Excerpts } from "./excerpts.ts";

interface FrontendDeps extends Pick<CallDeps, "file" | "request"> {
  engine: BuildEngine;
  job: BuildJob;
  display: BuildKitDisplay;
}

export type FrontendResult = { state: ImageState } | { metadata: Record<string, string> };

/** Builds a Dockerfile with its checks, or answers the `--call` with this ID. */
export async function runFrontend(deps: FrontendDeps, requestId: string | undefined): Promise<FrontendResult> {
  const { engine, job, display } = deps;
  const excerpts = new Excerpts(deps.file);
  try {
    if (!requestId) return { state: await checkAndBuild(deps, excerpts) };
    const plan = (request: BuildRequest) => engine.plan(job, { ...request, buildsNothing: true }, display);
    return { metadata: await answerCall(requestId, { ...deps, signal: job.signal, plan }) };
  } catch (error) {
    throw error instanceof DockerfileError ? excerpts.attachTo(error) : error;
  }
}

async function checkAndBuild(deps: FrontendDeps, excerpts: Excerpts): Promise<ImageState> {
  const { engine, job, display, file } = deps;
  const { dockerfile, error } = await parseUpToError(file);
  const request = { ...deps.request, dockerfile };
  const warnings = warningsFor(dockerfile, request.args);
  const showWarnings = () =>
    display.warnings(
      `[internal] check ${file.name}`,
      warnings.list().map((warning) => toWire(warning, excerpts)),
    );
  await runSliced(checkStyle(dockerfile, warnings));
  if (error) {
    showWarnings();
    throw error;
  }
  const plan = engine.plan(job, request, display);
  const first = checkFromLines(request, warnings, job.signal);
  // These can tell why a FROM fails, and the failure would cut them short.
  await Promise.allSettled([first]);
  const checked = first.then((fromLines) => checkStages({ request, warnings, fromLines, plan })).finally(showWarnings);
  if (warnings.settings.error) {
    await checked;
    warnings.throwIfErrors();
  }
  // Warnings alone hold up no step. What stops the checks stops the build too, which says why.
  const settled = checked.catch(() => {});
  return plan.build().finally(() => settled);
}

function toWire({ rule, detail, lines }: Warning, excerpts: Excerpts) {
  const { description, url } = explain(rule);
  return {
    level: 1n,
    summary: Buffer.from(`${rule}: ${detail} (line ${lines.first})`),
    details: [Buffer.from(description)],
    url,
    source: excerpts.around(lines),
    ranges: rangesOf(lines),
  };
}
