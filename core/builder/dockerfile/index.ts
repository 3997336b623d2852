export { applyChanges, type ConfigDraft, configure, variablesOf, withShell } from "./configure.ts";
export {
  checkSyntax,
  type Dockerfile,
  MAX_DOCKERFILE_BYTES,
  parseDockerfile,
  parseInstructions,
  type Stage,
} from "./dockerfile.ts";
export { atInstruction, DockerfileError, type LineRange } from "./errors.ts";
export { Expander } from "./expand.ts";
export { readBoolean } from "./flags.ts";
export type {
  ArgInstruction,
  CopyInstruction,
  FromInstruction,
  Instruction,
  RunInstruction,
  SettingInstruction,
} from "./instructions.ts";
export { mountedStage, parseRunMount, type RunMount, secretVariableOf } from "./run-mounts.ts";
export { suggestionFor } from "./suggestion.ts";
export { decodeText } from "./text.ts";
export { cutAssignment, cutWord, splitCsv, splitOnBlanks } from "./words.ts";
