import { type Journal, readJournal, timeoutAt } from "#core/lib/journal";
import type { ReadOptions } from "../contract.ts";
import { LogRenderer } from "./render.ts";

/** A follower stays this long past `until`, for lines that were read in time and are still on their way to the file. */
const UNTIL_GRACE_NS = 250_000_000n;

/** What `render` makes of the entries that the options choose. `writer` is the file's, if it has one at present. */
export function readLogFile<Output extends { length: number }>(
  path: string,
  writer: Journal | undefined,
  options: ReadOptions,
  signal: AbortSignal,
  render: (renderer: LogRenderer, run: Buffer) => Output,
): AsyncIterable<Output> {
  const { follow, tail, since, until } = options;
  const renderer = new LogRenderer(options);
  const expiry = new AbortController();
  if (follow && until !== undefined) timeoutAt(until + UNTIL_GRACE_NS, signal, () => expiry.abort());
  const range = {
    tail,
    isOlder: since === undefined ? undefined : renderer.isOlder,
    followUntil: follow ? expiry.signal : undefined,
  };
  const runs = readJournal(path, writer, range, signal);
  return (async function* () {
    for await (const run of runs) {
      const output = render(renderer, run);
      if (output.length > 0) yield output;
      if (renderer.done) return;
    }
  })();
}
