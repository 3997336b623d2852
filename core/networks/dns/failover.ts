import { RCODE } from "./answers.ts";

/** The next resolver is asked when one has been silent for this long. Its answer may still come. */
const NEXT_AFTER_MS = 1000;
/** How long a later resolver's answer is held back for an earlier one's. A client waits for five seconds. */
const PRECEDENCE_MS = 4000;
/** Unanswered queries in a row after which nobody is kept waiting for a resolver. One bad name makes two or three. */
const DEAD_AFTER = 4;
/** In place of both times, for a dead resolver: enough to notice that it is back. */
const DEAD_GRACE_MS = 200;

const FAILURES: readonly number[] = [RCODE.serverFailure, RCODE.notImplemented, RCODE.refused];
const isAnswer = (reply: Buffer | undefined) => reply !== undefined && !FAILURES.includes(reply.readUInt8(3) & 15);

export interface Candidate {
  key: string;
  /** Must settle in the end. */
  ask(): Promise<Buffer>;
}

interface Attempt {
  /** When the next resolver is asked, and until when later answers wait for this one. */
  nextAt: number;
  precedesUntil: number;
  isOver: boolean;
  reply?: Buffer;
}

/**
 * Asks resolvers in order. The first often knows names that the others deny, so its answer counts even when theirs
 * come sooner; yet they are asked meanwhile, so that a dead one does not use up the client's time.
 */
export class Failover {
  readonly #unanswered = new Map<string, number>();

  /** Gives the best answer, else a resolver's report of its own failure, else nothing. */
  ask(candidates: readonly Candidate[]): Promise<Buffer | undefined> {
    const { promise, resolve } = Promise.withResolvers<Buffer | undefined>();
    const attempts: Attempt[] = [];
    const startedAt = performance.now();
    let timer: NodeJS.Timeout | undefined;
    let isDecided = false;

    const decide = (reply: Buffer | undefined) => {
      isDecided = true;
      resolve(reply);
    };
    const step = () => {
      clearTimeout(timer);
      if (isDecided) return;
      const now = performance.now();
      const [answered, last, next] = [
        attempts.find(({ reply }) => isAnswer(reply)),
        attempts.at(-1),
        candidates[attempts.length],
      ];
      if (answered) {
        const earlier = attempts.slice(0, attempts.indexOf(answered)).filter(({ isOver }) => !isOver);
        const wait = Math.max(now, ...earlier.map(({ precedesUntil }) => precedesUntil)) - now;
        if (wait > 0) timer = setTimeout(step, wait);
        else decide(answered.reply);
      } else if (next && last && !last.isOver && last.nextAt > now) {
        timer = setTimeout(step, last.nextAt - now);
      } else if (next) {
        attempts.push(this.#attempt(next, startedAt, step));
        step();
      } else if (attempts.every(({ isOver }) => isOver)) decide(attempts.findLast(({ reply }) => reply)?.reply);
    };
    step();
    return promise;
  }

  #attempt({ key, ask }: Candidate, startedAt: number, onOver: () => void): Attempt {
    const now = performance.now();
    const isDead = (this.#unanswered.get(key) ?? 0) >= DEAD_AFTER;
    const attempt: Attempt = {
      nextAt: now + (isDead ? DEAD_GRACE_MS : NEXT_AFTER_MS),
      precedesUntil: isDead ? now + DEAD_GRACE_MS : startedAt + PRECEDENCE_MS,
      isOver: false,
    };
    const finish = (reply?: Buffer) => {
      if (reply) this.#unanswered.delete(key);
      else this.#unanswered.set(key, (this.#unanswered.get(key) ?? 0) + 1);
      Object.assign(attempt, { reply, isOver: true });
      onOver();
    };
    // Whatever the cause, the next resolver is asked.
    ask().then(finish, () => finish());
    return attempt;
  }
}
