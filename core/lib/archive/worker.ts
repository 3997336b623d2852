// The entry point of the thread that does file work, where a system call may wait without holding up the daemon.
import { parentPort } from "node:worker_threads";
import { EngineError, messageOf } from "#core/lib/errors";
import { jobs } from "./jobs/index.ts";
import { startTimeSlice } from "./jobs/time-slice.ts";
import { type JobReply, type JobRequest, transferListOf } from "./protocol.ts";

type Steps = Generator<unknown, unknown, unknown>;
const running = new Map<number, Steps>();

function runStep({ id, start, input, abandon }: JobRequest): JobReply {
  try {
    if (start) running.set(id, (jobs[start.name] as (...args: unknown[]) => Steps)(...start.args));
    startTimeSlice();
    const steps = running.get(id);
    const step = abandon ? steps?.return(undefined) : steps?.next(input);
    return { id, done: step?.done ?? true, value: step?.value };
  } catch (error) {
    const kind = error instanceof EngineError ? error.kind : undefined;
    return {
      id,
      done: true,
      failure: { message: messageOf(error), kind, code: (error as NodeJS.ErrnoException).code },
    };
  }
}

parentPort?.on("message", (order: JobRequest) => {
  const answer = runStep(order);
  if (answer.done) running.delete(order.id);
  parentPort?.postMessage(answer, transferListOf(answer.value));
});
