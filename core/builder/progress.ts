import type { ProgressMessage } from "#core/api/common";
import type { Dockerfile, FromInstruction, Instruction, Stage } from "#core/builder/dockerfile";

export interface StepProgress {
  /** The result comes from the cache. */
  cached(): void;
  /** A process starts in a sandbox with this ID. */
  running(id: string): void;
  /** Resolves when the client can take more. */
  output(stream: "stdout" | "stderr", data: Buffer): Promise<void>;
  warn(text: string): void;
  pulling(message: ProgressMessage): void;
  /** A line of its own below the step, which stays until the step ends. */
  activity(name: string, bytes?: number): void;
  done(resultId?: string): void;
  failed(error: unknown): void;
}

/** How a build shows itself to its client. Each endpoint has its own display. */
export interface BuildProgress {
  /** Work of the builder's own, such as a transfer. */
  task(name: string): StepProgress;
  /** Comes before the first step. */
  planned(dockerfile: Dockerfile, target: Stage): void;
  /** `shown` is the instruction with its variables filled in. ONBUILD triggers are not among the stage's instructions. */
  step(stage: Stage, instruction: FromInstruction | Instruction, shown: string): StepProgress;
  /** A stage starts together with those that it needs, before any of them has a step. */
  stageStarted(stage: Stage): void;
  /** Comes before the FROM of a stage on `scratch` or on another stage, which has nothing to fetch. */
  baseIsAtHand(stage: Stage): void;
  stageEnded(stage: Stage): void;
}

/** Runs some work as a task in the display. */
export async function withProgress<Result>(
  progress: BuildProgress,
  name: string,
  work: (task: StepProgress) => Promise<Result>,
): Promise<Result> {
  const task = progress.task(name);
  try {
    const result = await work(task);
    task.done();
    return result;
  } catch (error) {
    task.failed(error);
    throw error;
  }
}

/** Passes chunks on and shows how many bytes have gone by. */
export async function* withByteProgress(
  chunks: AsyncIterable<Uint8Array>,
  progress: StepProgress,
  activity: string,
  hash?: { update(chunk: Uint8Array): unknown },
): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    hash?.update(chunk);
    progress.activity(activity, size);
    yield chunk;
  }
}
