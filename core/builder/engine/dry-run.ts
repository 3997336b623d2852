import { atInstruction, Expander, type Instruction, type Stage } from "#core/builder/dockerfile";
import { invalid } from "#core/lib/errors";
import { Allowance, ownTurn } from "#core/lib/limits";
import type { BuildRequest, NamedContext } from "../request.ts";
import type { BuildArgs } from "./args.ts";
import { baseNamed, namesUsedBy, sourceNamed } from "./names.ts";
import { basePlatformOf } from "./platforms.ts";
import { applySetting, takeTriggers } from "./settings.ts";
import { copyOf, type ImageState } from "./state.ts";
import { MAX_HISTORY_LENGTH } from "./steps.ts";

export interface DryRunDeps extends DryRunObserver {
  request: BuildRequest;
  args: BuildArgs;
  signal: AbortSignal;
  /** What a stage that stands on no other starts with. Only its variables and triggers are read. */
  baseOf(named: NamedContext, stage: Stage): Promise<ImageState>;
}

export interface DryRunObserver {
  /** Stages to go through although the target may not need them. */
  otherStages?: readonly Stage[];
  /** Called before a stage's first instruction, and after the last of the stage that it stands on. */
  enter?(stage: Stage, base: NamedContext | { stage: Stage }, state: ImageState): void;
  /** Called before each instruction takes effect. */
  visit(stage: Stage, instruction: Instruction, expander: Expander, state: ImageState): void | Promise<void>;
  /** Called once an ARG, ENV or ONBUILD has taken effect. */
  applied?(stage: Stage, instruction: Instruction, state: ImageState): void;
}

/** Goes through the instructions that a build of `target` would carry out, with their variables, and runs none of them. */
export async function dryRun(target: Stage, deps: DryRunDeps): Promise<void> {
  const { request, args, signal, baseOf } = deps;
  const started = new Map<Stage, Promise<ImageState>>();
  const expanded = new Allowance(MAX_HISTORY_LENGTH, () => invalid("the build's variables are too long"));

  function start(stage: Stage): Promise<ImageState> {
    const state = started.get(stage) ?? atInstruction(stage.from, () => run(stage));
    // The loop below throws it.
    state.catch(() => {});
    started.set(stage, state);
    return state;
  }

  function startNeeded(stage: Stage, instructions: readonly Instruction[]): void {
    for (const name of instructions.flatMap(namesUsedBy)) {
      const needed = sourceNamed(name, stage, request);
      if ("stage" in needed) void start(needed.stage);
    }
  }

  /** No step will find out that one is missing. They are for the target's platform, whatever the stage's is. */
  async function lookUpImages(stage: Stage, instruction: Instruction): Promise<void> {
    for (const name of namesUsedBy(instruction)) {
      const needed = sourceNamed(name, stage, request);
      if ("image" in needed) await baseOf(needed, { ...stage, from: { ...stage.from, platform: undefined } });
    }
  }

  async function run(stage: Stage): Promise<ImageState> {
    await ownTurn();
    startNeeded(stage, stage.instructions);
    // Also a base that needs no looking up fails a build with a wrong platform.
    basePlatformOf(stage.from, request, args);
    const name = new Expander(args.globals, request.dockerfile.escape).word(stage.from.base);
    if (!name) throw invalid(`base name (${stage.from.base}) should not be blank`);
    const base = baseNamed(name, stage, request);
    const state = copyOf(await ("stage" in base ? start(base.stage) : baseOf(base, stage)));
    deps.enter?.(stage, base, state);
    const triggers = takeTriggers(state, stage.from);
    startNeeded(stage, triggers);
    for (const [position, instruction] of [...triggers, ...stage.instructions].entries()) {
      await ownTurn();
      signal.throwIfAborted();
      const expander = new Expander(state.variables, position < triggers.length ? "\\" : request.dockerfile.escape);
      await atInstruction(instruction, async () => {
        if (request.buildsNothing) await lookUpImages(stage, instruction);
        await deps.visit(stage, instruction, expander, state);
        if (instruction.keyword !== "ARG" && instruction.keyword !== "ENV" && instruction.keyword !== "ONBUILD") return;
        expanded.spend((await applySetting(state, instruction, expander, args)).length);
        deps.applied?.(stage, instruction, state);
      });
    }
    return state;
  }

  for (const stage of [target, ...(deps.otherStages ?? [])]) void start(stage);
  // A map's iterator also sees the stages that start meanwhile.
  for (const state of started.values()) await state.catch(() => {});
  await Promise.all(started.values());
}
