import {
  type ArgInstruction,
  cutWord,
  type Dockerfile,
  type FromInstruction,
  type Instruction,
  splitOnBlanks,
} from "#core/builder/dockerfile";
import type { Steps } from "#core/lib/limits";
import type { Warnings } from "./warnings.ts";

const isLower = (text: string) => text === text.toLowerCase();
const isUpper = (text: string) => text === text.toUpperCase();

/** The instruction's first word in the case that it has in the file. */
export const keywordAsWritten = ({ text, keyword }: Instruction | FromInstruction): string =>
  text.slice(0, keyword.length);

/** The rules that need only the text. They hold for every stage, whether it is built or not. */
export function* checkStyle({ globalArgs, stages }: Dockerfile, warnings: Warnings): Steps<void> {
  const inStages = stages.flatMap(({ from, instructions }) => [from, ...instructions]);
  const stageNames = new Set<string>();
  for (const instruction of [...globalArgs, ...inStages]) {
    yield;
    const { emptyContinuation: line, comments } = instruction;
    if (line)
      warnings.add("NoEmptyContinuation", { lines: { first: line, last: line }, comments }, "Empty continuation line");
    if (instruction.keyword === "MAINTAINER") {
      warnings.add("MaintainerDeprecated", instruction, "Maintainer instruction is deprecated in favor of using label");
    } else if (instruction.keyword === "ARG") {
      checkDescription(
        instruction,
        instruction.pairs.map(([name]) => name),
        warnings,
      );
    } else if (instruction.keyword === "FROM" && instruction.name) {
      checkStageName(instruction, stageNames, warnings);
      checkDescription(instruction, [instruction.name], warnings);
      stageNames.add(instruction.name);
    }
  }

  const keywords = inStages.map(keywordAsWritten);
  const prefersLower = keywords.filter(isLower).length > keywords.filter(isUpper).length;
  for (const instruction of inStages) {
    yield;
    const keyword = keywordAsWritten(instruction);
    if (prefersLower ? isLower(keyword) : isUpper(keyword)) continue;
    const detail = `Command '${keyword}' should match the case of the command majority (${prefersLower ? "lower" : "upper"}case)`;
    warnings.add("ConsistentInstructionCasing", instruction, detail);
  }
}

function checkStageName(from: FromInstruction, earlier: ReadonlySet<string>, warnings: Warnings): void {
  const keyword = keywordAsWritten(from);
  const [as = "", name = ""] = splitOnBlanks(from.text).slice(-2);
  if (!isLower(name)) warnings.add("StageNameCasing", from, `Stage name '${name}' should be lowercase`);
  if ((isLower(keyword) && !isLower(as)) || (isUpper(keyword) && !isUpper(as))) {
    warnings.add("FromAsCasing", from, `'${as}' and '${keyword}' keywords' casing do not match`);
  }
  if (from.name === "scratch" || from.name === "context") {
    warnings.add("ReservedStageName", from, `Stage name should not use the same name as reserved stage "${from.name}"`);
  }
  if (earlier.has(from.name)) {
    warnings.add("DuplicateStageName", from, `Duplicate stage name "${from.name}", stage names should be unique`);
  }
}

function checkDescription(instruction: FromInstruction | ArgInstruction, names: string[], warnings: Warnings): void {
  const comment = instruction.comments.at(-1);
  if (comment === undefined || names.includes(cutWord(comment)[0])) return;
  const example = names.length > 1 ? "<arg_key>" : names[0];
  const detail = `Comment for ${instruction.keyword} should follow the format: \`# ${example} <description>\``;
  warnings.add("InvalidDefinitionDescription", instruction, detail);
}
