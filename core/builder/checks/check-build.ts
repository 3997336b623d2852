import { type Dockerfile, DockerfileError, decodeText, parseDockerfile, type Stage } from "#core/builder/dockerfile";
import { lazy } from "#core/lib/concurrency";
import { withContext } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import type { StageRunner } from "../engine/stages.ts";
import type { BuildRequest, FileSource } from "../request.ts";
import { ignoreMatcher } from "../sources/ignore.ts";
import { FromLineChecks } from "./from-lines.ts";
import { InstructionChecks } from "./instructions.ts";
import { parseCheckSettings } from "./settings.ts";
import { Warnings } from "./warnings.ts";

const SETTINGS_ARG = "BUILDKIT_DOCKERFILE_CHECK";

/** Gives the lines above a parse error with the error, since they can still be checked. */
export async function parseUpToError({
  name,
  bytes,
}: {
  name: string;
  bytes: Buffer;
}): Promise<{ dockerfile: Dockerfile; error?: unknown }> {
  const parse = (text: Uint8Array) => runSliced(parseDockerfile(text));
  try {
    return { dockerfile: await parse(bytes) };
  } catch (error) {
    if (!(error instanceof DockerfileError)) throw error;
    const above = decodeText(bytes, name).split("\n", error.lines.first - 1);
    return { dockerfile: await parse(Buffer.from(above.join("\n"))).catch(() => Promise.reject(error)), error };
  }
}

/** The build argument takes the place of the whole directive. */
export function warningsFor({ check = "" }: Dockerfile, args: ReadonlyMap<string, string>): Warnings {
  try {
    return new Warnings(parseCheckSettings(args.get(SETTINGS_ARG) ?? check));
  } catch (error) {
    throw withContext(`failed to parse ${args.has(SETTINGS_ARG) ? SETTINGS_ARG : "check options"}`, error);
  }
}

export interface CheckDeps {
  request: BuildRequest;
  warnings: Warnings;
  fromLines: FromLineChecks;
  plan: Pick<StageRunner, "dryRun">;
}

/** Comes before `checkStages`, and needs no base image. */
export async function checkFromLines(
  request: BuildRequest,
  warnings: Warnings,
  signal: AbortSignal,
): Promise<FromLineChecks> {
  const fromLines = new FromLineChecks(request, warnings);
  await fromLines.run(signal);
  return fromLines;
}

/** The rules that need variables, for the stages that the target needs and `otherStages`. Throws where a build would. */
export async function checkStages(deps: CheckDeps, otherStages: readonly Stage[] = []): Promise<void> {
  const { request, warnings, fromLines } = deps;
  const matcher = lazy(() => ignoredPathsOf(request.context));
  const isIgnored = async (path: string) => (await matcher())(path);
  const checks = new Map<Stage, InstructionChecks>();
  await deps.plan.dryRun({
    otherStages,
    enter(stage, base, state) {
      if ("image" in base && state.origin?.document.rootfs.diff_ids.length)
        fromLines.checkBaseImage(stage.from, base.image, state.platform);
      const below = "stage" in base ? checks.get(base.stage) : undefined;
      checks.set(stage, new InstructionChecks({ request, warnings, isIgnored }, state, below));
    },
    visit: (stage, instruction, expander, state) => checks.get(stage)?.check(instruction, expander, state),
  });
}

async function ignoredPathsOf(context: FileSource): Promise<(path: string) => Promise<boolean>> {
  const patterns = (await context.excludes?.()) ?? [];
  // An exception can bring back a file below any folder that is left out.
  if (patterns.some((pattern) => pattern.startsWith("!"))) return async () => false;
  const matches = ignoreMatcher(patterns);
  const ignoresAll = patterns.some((pattern) => ["*", "**", "**/*"].includes(pattern));
  return async (path) => (path === "." || path === "/" ? ignoresAll : matches(path.replace(/^\//, "")));
}
