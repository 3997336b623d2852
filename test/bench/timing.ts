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
