import {
  type ArgInstruction,
  configure,
  DockerfileError,
  type Expander,
  type FromInstruction,
  type Instruction,
  parseInstructions,
  type SettingInstruction,
  variablesOf,
} from "#core/builder/dockerfile";
import { withContext } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import type { BuildArgs } from "./args.ts";
import type { ImageState } from "./state.ts";

/** Carries out an instruction that reads no files, and gives its line for the history. */
export async function applySetting(
  state: ImageState,
  instruction: ArgInstruction | SettingInstruction,
  expander: Expander,
  args: BuildArgs,
): Promise<string> {
  if (instruction.keyword === "ARG") {
    // In the classic builder an ENV beats an ARG, whichever comes first.
    const fixed = variablesOf(args.isClassic ? state.config.Env : []);
    for (const [name] of instruction.pairs) if (!fixed.has(name)) state.args.add(name);
    return args.declare(instruction, state.variables, expander, (name) => fixed.has(name));
  }
  const assigned = instruction.keyword === "ENV" ? instruction.pairs.map(([name]) => expander.word(name)) : [];
  const description = await runSliced(configure(state, instruction, expander));
  const env = variablesOf(assigned.length > 0 ? state.config.Env : []);
  for (const name of assigned) state.variables.set(name, env.get(name) ?? "");
  if (args.isClassic) for (const name of assigned) state.args.delete(name);
  // BuildKit sets this on every platform, though only Windows reads it.
  if (instruction.keyword === "CMD" && !args.isClassic) state.config.ArgsEscaped = true;
  return description;
}

/** Removes the base's ONBUILD triggers from a stage that starts. They count as part of the FROM line. */
export function takeTriggers({ config }: ImageState, { lines }: FromInstruction): Instruction[] {
  try {
    return parseInstructions(config.OnBuild ?? []).map((trigger) => ({ ...trigger, lines }));
  } catch (error) {
    throw new DockerfileError(withContext("invalid ONBUILD trigger in the base image", error).message, lines);
  } finally {
    config.OnBuild = null;
  }
}
