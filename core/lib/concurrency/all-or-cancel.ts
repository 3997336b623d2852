/**
 * Runs jobs side by side. The first failure cancels the others, and is thrown only once they have all ended, so that
 * nothing is still writing when the caller cleans up.
 */
export async function allOrCancel<Result>(
  outer: AbortSignal,
  start: (signal: AbortSignal) => Promise<Result>[],
): Promise<Result[]> {
  const failure = new AbortController();
  const signal = AbortSignal.any([outer, failure.signal]);
  const jobs = start(signal);
  await Promise.all(jobs.map((job) => job.catch((error: unknown) => failure.abort(error))));
  signal.throwIfAborted();
  return Promise.all(jobs);
}
