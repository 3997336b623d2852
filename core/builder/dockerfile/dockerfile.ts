import { invalid, tooLarge, unsupported } from "#core/lib/errors";
import { runToEnd, type Steps } from "#core/lib/limits";
import { parsingAt } from "./errors.ts";
import { type ArgInstruction, type FromInstruction, type Instruction, parseInstruction } from "./instructions.ts";
import { readStatements } from "./statements.ts";
import { decodeText } from "./text.ts";

export const MAX_DOCKERFILE_BYTES = 1024 * 1024;
const MAX_STAGES = 1000;
/** Those outside a Dockerfile are read without a pause. */
const MAX_LOOSE_INSTRUCTIONS_LENGTH = 128 * 1024;
/** The frontends whose language this parser reads. */
const OWN_SYNTAX = /^(?:[\w.:-]+\/)*docker\/dockerfile(?:-upstream)?(?:[:@].*)?$/;

export interface Stage {
  index: number;
  from: FromInstruction;
  instructions: Instruction[];
}

export interface Dockerfile {
  escape: string;
  /** The value of the `check` directive. */
  check?: string;
  /** Those before the first FROM. */
  globalArgs: ArgInstruction[];
  stages: Stage[];
}

export function* parseDockerfile(bytes: Uint8Array): Steps<Dockerfile> {
  if (bytes.length > MAX_DOCKERFILE_BYTES) {
    throw tooLarge(`the Dockerfile is larger than the limit of ${MAX_DOCKERFILE_BYTES} bytes`);
  }
  const text = decodeText(bytes, "the Dockerfile");
  // Another frontend's file need not be in this language at all, so its directive is read first.
  const head = /^(?:[ \t]*#.*\n?){0,5}/.exec(text)?.[0] ?? "";
  const { syntax } = (yield* readStatements(head)).directives;
  const line = head.split("\n").findIndex((comment) => /^\s*#\s*syntax\b/i.test(comment)) + 1;
  if (syntax) parsingAt({ first: line, last: line }, () => checkSyntax(syntax));

  const { directives, statements } = yield* readStatements(text);
  if (statements.length === 0) throw invalid("the Dockerfile cannot be empty");
  const dockerfile: Dockerfile = { escape: directives.escape, check: directives.check, globalArgs: [], stages: [] };
  for (const statement of statements) {
    yield;
    const instruction = parseInstruction(statement, directives.escape);
    const stage = dockerfile.stages.at(-1);
    parsingAt(statement.lines, () => {
      if (instruction.keyword === "FROM") {
        if (dockerfile.stages.length === MAX_STAGES) throw tooLarge(`a Dockerfile has at most ${MAX_STAGES} stages`);
        dockerfile.stages.push({ index: dockerfile.stages.length, from: instruction, instructions: [] });
      } else if (stage) stage.instructions.push(instruction);
      else if (instruction.keyword === "ARG") dockerfile.globalArgs.push(instruction);
      else throw invalid(`no build stage in current context: ${instruction.keyword} must come after a FROM`);
    });
  }
  if (dockerfile.stages.length === 0) throw invalid("dockerfile contains no stages to build: it has no FROM");
  return dockerfile;
}

/** Refuses a frontend image that is not the Dockerfile language. */
export function checkSyntax(frontend: string): void {
  if (OWN_SYNTAX.test(frontend)) return;
  throw unsupported(
    `the frontend ${frontend} is not supported: use a BuildKit builder from \`docker buildx create\` for it`,
  );
}

/** Instructions that stand outside a Dockerfile: an image's ONBUILD triggers, or `commit --change`. */
export function parseInstructions(texts: readonly string[]): Instruction[] {
  if (texts.reduce((sum, { length }) => sum + length + 1, 0) > MAX_LOOSE_INSTRUCTIONS_LENGTH) {
    throw tooLarge(`the instructions have more than ${MAX_LOOSE_INSTRUCTIONS_LENGTH} characters`);
  }
  return texts
    .flatMap((text) => runToEnd(readStatements(text)).statements)
    .map((statement) => {
      const instruction = parseInstruction(statement, "\\");
      if (instruction.keyword === "FROM") throw invalid("FROM is not allowed here");
      return instruction;
    });
}
