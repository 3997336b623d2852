// The entry point of the thread that does file work, where a system call may wait without holding up the daemon.
import { parentPort } from "node:worker_threads";
import { EngineError, messageOf } from "#core/lib/errors";
import { jobs } from "./jobs/index.ts";
import { startTurn } from "./jobs/time-slice.ts";
import { type Answer, handedOver, type Order } from "./protocol.ts";

type Steps = Generator<unknown, unknown, unknown>;
const running = new Map<number, Steps>();

function carryOut({ id, start, input, abandon }: Order): Answer {
  try {
    if (start) running.set(id, (jobs[start.name] as (...args: unknown[]) => Steps)(...start.args));
    startTurn();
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

parentPort?.on("message", (order: Order) => {
  const answer = carryOut(order);
  if (answer.done) running.delete(order.id);
  parentPort?.postMessage(answer, handedOver(answer.value));
});
