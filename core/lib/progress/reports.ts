import { Condition } from "#core/lib/concurrency";

/** One line of an operation's progress, as the CLI draws it. */
export interface ProgressMessage {
  status?: string;
  stream?: string;
  id?: string;
  progress?: string;
  progressDetail?: { current?: number; total?: number; hidecounts?: boolean; units?: string };
  aux?: unknown;
  error?: string;
  errorDetail?: { code?: number; message: string };
}

/** Takes the progress of an operation. Never waits and never throws. */
export type Report = (message: ProgressMessage) => void;

/** Past this backlog a client has stopped reading, and bars are dropped, since later ones replace them anyway. */
const MAX_BACKLOG = 256;

/** A line about one layer, which the CLI redraws in place. */
export const status = (id: string, text: string): ProgressMessage => ({ status: text, progressDetail: {}, id });

/** Runs `work` and yields what it reports, then throws if it failed. The work never waits for the reader. */
export async function* reportsOf(work: (report: Report) => Promise<unknown>): AsyncGenerator<ProgressMessage> {
  const backlog: ProgressMessage[] = [];
  const changed = new Condition();
  let over = false;
  const outcome = work((message) => {
    if (backlog.length < MAX_BACKLOG || message.progress === undefined) backlog.push(message);
    changed.notify();
  });
  const finish = () => {
    over = true;
    changed.notify();
  };
  outcome.then(finish, finish);
  while (!over || backlog.length > 0) {
    if (backlog.length > 0) yield* backlog.splice(0);
    else await changed.wait();
  }
  await outcome;
}
