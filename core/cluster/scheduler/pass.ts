import type { TaskState, TaskStatus } from "#core/api/swarm-tasks";
import { AddressBook } from "../state/addresses.ts";
import type { Draft } from "../state/draft.ts";
import { timeText } from "../state/queries.ts";

/** What the steps of one run of the scheduler share. */
export class Pass {
  readonly draft: Draft;
  readonly addresses: AddressBook;
  /** The earliest time at which something is due though nothing has changed. */
  wakeAt = Number.POSITIVE_INFINITY;
  /** How many more tasks may be made. What is left over is for the next pass. */
  allowance: number;

  constructor(draft: Draft, allowance: number) {
    this.draft = draft;
    this.addresses = new AddressBook(draft.state);
    this.allowance = allowance;
  }

  /** Whether `time` has come. If not, the scheduler runs again when it does. */
  isPast(time: number): boolean {
    if (time > this.draft.now) this.wakeAt = Math.min(this.wakeAt, time);
    return time <= this.draft.now;
  }

  status(State: TaskState, Message: string, Err?: string): TaskStatus {
    return { Timestamp: timeText(this.draft.now), State, Message, Err, PortStatus: {} };
  }
}
