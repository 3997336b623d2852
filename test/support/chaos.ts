import { setTimeout as sleep } from "node:timers/promises";
import { CRASHES, DISK_FAULTS, HARMLESS_FAULTS } from "./faults.ts";

/** Numbers in [0, 1) that follow from the seed (Park and Miller's generator). */
export function seededRandom(seed) {
  let state = (seed * 7919) % 2147483647 || 1;
  return () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
}

/** Brings faults on an engine at random moments, and tells clients which of their failures that excuses. */
export class Chaos {
  over = false;
  /** Odd while something is down. */
  #epoch = 0;
  /** How often each fault has struck. */
  counts = {};
  #recovered = Promise.withResolvers();

  constructor(engine) {
    this.engine = engine;
  }

  /** Half of the faults are crashes. The first ones are one of each kind, so that a short run has them all. */
  async strike(times, random) {
    const pick = (faults) => Object.keys(faults)[Math.floor(random() * Object.keys(faults).length)];
    const lasting = { ...DISK_FAULTS, ...HARMLESS_FAULTS };
    const oneOfEach = Object.keys({ ...CRASHES, ...lasting });
    for (let n = 0; n < times && !this.over; n++) {
      await sleep(100 + random() * 400);
      const name = oneOfEach[n] ?? pick(random() < 0.5 ? CRASHES : lasting);
      // One in twelve outlasts the storage timeout. A disk that is full for so long does cost output.
      const durationMs = random() < 1 / 12 && name !== "full disk" ? 5000 : 100 + random() * 700;
      const step = name in HARMLESS_FAULTS ? 0 : 1;
      this.counts[name] = (this.counts[name] ?? 0) + 1;
      this.#epoch += step;
      if (name in CRASHES) await CRASHES[name](this.engine);
      else {
        await using _fault = await lasting[name](this.engine);
        await sleep(durationMs);
      }
      this.#epoch += step;
      this.#recovered.resolve();
      this.#recovered = Promise.withResolvers();
    }
    this.end();
  }

  end() {
    this.over = true;
    this.#recovered.resolve();
  }

  /** Resolves after the next fault has been recovered from. */
  next() {
    return this.#recovered.promise;
  }

  /** The reply, or undefined if a fault cut the request short and its outcome is unknown. Other failures throw. */
  async attempt(method, path, body) {
    const epoch = this.#epoch;
    const reply = await this.engine.api.send(method, path, body).catch((error) => ({ status: 599, text: `${error}` }));
    if (reply.status < 500 && !reply.text.includes('"errorDetail"')) return reply;
    // The other tests' load alone can keep the disk from answering within the soak's short timeout.
    if (epoch === this.#epoch && epoch % 2 === 0 && !reply.text.includes("is not responding"))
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
