import { DockerfileError, type Instruction, mountedStage, type Stage, suggestionFor } from "#core/builder/dockerfile";
import { invalid } from "#core/lib/errors";
import { familiarString, parseReference } from "#core/registry";
import type { BuildRequest, NamedContext } from "../request.ts";

export function targetOf({ dockerfile, target, namedContexts }: BuildRequest): Stage {
  const stage = dockerfile.stages.findLast(({ from }) => !target || from.name === target.toLowerCase());
  if (!stage) {
    const names = dockerfile.stages.flatMap(({ from }) => from.name || []);
    throw invalid(`target stage "${target}" could not be found${suggestionFor(target, names)}`);
  }
  const { from } = stage;
  // A context of the stage's name takes the place of all of it.
  return from.name && namedContexts.has(from.name)
    ? { ...stage, from: { ...from, base: from.name }, instructions: [] }
    : stage;
}

/** What the name after FROM means: a named context, else an earlier stage, else an image. */
export function baseNamed(name: string, user: Stage, request: BuildRequest): NamedContext | { stage: Stage } {
  const { dockerfile, namedContexts } = request;
  const stage = dockerfile.stages.slice(0, user.index).findLast(({ from }) => from.name === name.toLowerCase());
  const context = namedContexts.get(stage?.from.name ?? name) ?? namedContexts.get(shortNameOf(name));
  return context ?? (stage ? { stage } : { image: name });
}

/** What the name after `--from` means: the same, or a stage by its number. */
export function sourceNamed(name: string, user: Stage, request: BuildRequest): NamedContext | { stage: Stage } {
  const { stages } = request.dockerfile;
  const isNumber = /^\d+$/.test(name);
  const numbered = isNumber && Number(name) < user.index ? stages[Number(name)] : undefined;
  const found = numbered
    ? (request.namedContexts.get(numbered.from.name ?? "") ?? { stage: numbered })
    : baseNamed(name, user, request);
  const isLater = isNumber || stages.slice(user.index + 1).some(({ from }) => from.name === name.toLowerCase());
  if (!("image" in found) || found.image !== name || !isLater) return found;
  const { lines } = user.instructions.find((instruction) => namesUsedBy(instruction).includes(name)) ?? user.from;
  throw new DockerfileError(
    `cannot copy from stage "${name}", it needs to be defined before current stage "${user.from.name || `stage-${user.index}`}"`,
    lines,
  );
}

export function namesUsedBy(instruction: Instruction): string[] {
  if (instruction.keyword === "RUN") return instruction.mounts.map(mountedStage).filter(Boolean);
  return instruction.keyword === "COPY" && instruction.from ? [instruction.from] : [];
}

/** Named contexts are keyed by an image's usual name, without `latest`. */
function shortNameOf(name: string): string {
  try {
    return familiarString(parseReference(name)).replace(/:latest$/, "");
  } catch {
    // It is no image name, so a context can only have it as it stands.
    return name;
  }
}
