import type { TaskState, TaskStatus } from "#core/api/swarm-tasks";
import { AddressAllocator } from "../state/addresses.ts";
import type { StateDraft } from "../state/draft.ts";
import { isoTime } from "../state/queries.ts";

/** What the steps of one run of the scheduler share. */
export class SchedulerPass {
  readonly draft: StateDraft;
  readonly addresses: AddressAllocator;
  /** The earliest time at which something is due though nothing has changed. */
  wakeAt = Number.POSITIVE_INFINITY;
  /** How many more tasks may be made. What is left over is for the next pass. */
  taskBudget: number;

  constructor(draft: StateDraft, taskBudget: number) {
    this.draft = draft;
    this.addresses = new AddressAllocator(draft.state);
    this.taskBudget = taskBudget;
  }

  /** Whether `time` has come. If not, the scheduler runs again when it does. */
  isPast(time: number): boolean {
    if (time > this.draft.now) this.wakeAt = Math.min(this.wakeAt, time);
    return time <= this.draft.now;
  }

  status(State: TaskState, Message: string, Err?: string): TaskStatus {
    return { Timestamp: isoTime(this.draft.now), State, Message, Err, PortStatus: {} };
  }
}
