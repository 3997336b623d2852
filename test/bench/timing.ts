import { setTimeout as sleep } from "node:timers/promises";

export const medianOf = (figures) => figures.toSorted((a, b) => a - b)[figures.length >> 1];

/** Milliseconds that `work` takes. */
export async function time(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The median of what `measure` gives in some runs, one after another. */
export async function median(runs, measure) {
  const figures = [];
  for (let run = 0; run < runs; run++) figures.push(await measure(run));
  return medianOf(figures);
}

/** Pings an engine for as long as `work` takes. Gives the work's result, and the pings' milliseconds. */
export async function pingsDuring(engine, work) {
  const pings = [];
  let busy = true;
  const pinging = async () => {
    for (; busy; await sleep(5)) pings.push(await time(() => engine.api.get("/_ping")));
  };
  const [result] = await Promise.all([work().finally(() => (busy = false)), pinging()]);
  pings.sort((a, b) => a - b);
  return { result, p99: pings[Math.floor(pings.length * 0.99)], most: pings.at(-1), count: pings.length };
}
