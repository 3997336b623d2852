/** Starts timing. The result gives the milliseconds since then, for the `durationMs` of a log line. */
export function stopwatch(): () => number {
  const started = performance.now();
  return () => Math.round((performance.now() - started) * 10) / 10;
}
