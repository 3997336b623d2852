import { type Expander, type FromInstruction, type Instruction, secretVariableOf } from "#core/builder/dockerfile";
import { withoutCredentials } from "../sources/urls.ts";

/** An instruction for the display, with its variables filled in. One that a secret sets is not what ENV or ARG said. */
export function shownTextOf(instruction: FromInstruction | Instruction, expander: Expander): string {
  const secrets = instruction.keyword === "RUN" ? instruction.mounts.map(secretVariableOf) : [];
  return withoutCredentials(expander.forDisplay(instruction.text, new Set(secrets)));
}
