import { EngineError, messageOf } from "#core/lib/errors";

/** Lines of a Dockerfile, counted from 1, both ends included. */
export interface LineRange {
  first: number;
  last: number;
}

/** A failure that belongs to some lines of a Dockerfile. */
export class DockerfileError extends EngineError {
  readonly lines: LineRange;

  constructor(message: string, lines: LineRange, cause?: unknown) {
    super(cause instanceof EngineError ? cause.kind : "invalid", message, { cause });
    this.lines = lines;
  }
}

/** Runs a step of parsing, and names the line if it fails. */
export function parsingAt<Result>(lines: LineRange, parse: () => Result): Result {
  try {
    return parse();
  } catch (error) {
    if (error instanceof DockerfileError) throw error;
    throw new DockerfileError(`dockerfile parse error on line ${lines.first}: ${messageOf(error)}`, lines, error);
  }
}

/** Ties a failure to an instruction, unless it already belongs to another. */
export async function atInstruction<Result>(
  { lines }: { lines: LineRange },
  work: () => Promise<Result>,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof DockerfileError ? error : new DockerfileError(messageOf(error), lines, error);
  }
}
