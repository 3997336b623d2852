export { applyChanges, type ConfigDraft, configure, variablesOf, withShell } from "./configure.ts";
export {
  checkSyntax,
  type Dockerfile,
  MAX_DOCKERFILE_BYTES,
  parseDockerfile,
  parseInstructions,
  type Stage,
} from "./dockerfile.ts";
export { DockerfileError } from "./errors.ts";
export { Expander } from "./expand.ts";
export type {
  ArgInstruction,
  CopyInstruction,
  FromInstruction,
  Instruction,
  RunInstruction,
  SettingInstruction,
} from "./instructions.ts";
export { mountedStage, parseRunMount, type RunMount } from "./run-mounts.ts";
export { decodeText } from "./text.ts";
export { cutAssignment, splitCsv } from "./words.ts";
