import { setTimeout as sleep } from "node:timers/promises";
import { containerdPid } from "./crashes.ts";
import { until } from "./host.ts";

/** Numbers in [0, 1) that follow from the seed (Park and Miller's generator). */
export function seededRandom(seed) {
  let state = (seed * 7919) % 2147483647 || 1;
  return () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
}

/** Kills the daemon or containerd at random moments, and tells clients which of their failures that excuses. */
export class Chaos {
  over = false;
  /** Odd while something is down. */
  #epoch = 0;
  #recovered = Promise.withResolvers();

  constructor(engine) {
    this.engine = engine;
  }

  async strike(times, random) {
    const { engine } = this;
    for (let n = 0; n < times && !this.over; n++) {
      await sleep(100 + random() * 1200);
      this.#epoch++;
      const [victim, old] = [random(), containerdPid(engine)];
      if (victim > 0.6) process.kill(old, "SIGKILL");
      if (victim < 0.7) {
        await engine.stop("SIGKILL");
        await engine.start();
      }
      // Sizes come from containerd, so this answers once it is back.
      await until(
        "recovery",
        async () =>
          (victim <= 0.6 || containerdPid(engine) !== old) &&
          (await engine.api.get("/containers/witness/json?size=1")).status === 200,
      );
      this.#epoch++;
      this.#recovered.resolve();
      this.#recovered = Promise.withResolvers();
    }
    this.end();
  }

  end() {
    this.over = true;
    this.#recovered.resolve();
  }

  /** Resolves after the next crash has been recovered from. */
  next() {
    return this.#recovered.promise;
  }

  /** The reply, or undefined if a crash cut the request short and its outcome is unknown. Other failures throw. */
  async attempt(method, path, body) {
    const epoch = this.#epoch;
    const reply = await this.engine.api.send(method, path, body).catch((error) => ({ status: 599, text: `${error}` }));
    if (reply.status < 500 && !reply.text.includes('"errorDetail"')) return reply;
    if (epoch === this.#epoch && epoch % 2 === 0)
      throw new Error(`${method} ${path} failed with nothing down: ${reply.text}`);
    if (this.#epoch % 2 === 1) await this.next();
    return undefined;
  }

  /** Repeats a request until it has an answer, which must have one of `statuses`, or of `orIfRepeated`. */
  async insist(method, path, { body, statuses = [200, 201, 204], orIfRepeated = [] } = {}) {
    for (let allowed = statuses; ; allowed = [...statuses, ...orIfRepeated]) {
      const reply = await this.attempt(method, path, body);
      if (reply && allowed.includes(reply.status)) return reply;
      if (reply) throw new Error(`${method} ${path} answered ${reply.status}: ${reply.text}`);
    }
  }
}
