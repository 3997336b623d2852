import type { LogEntry, ReadOptions } from "./contract.ts";
import { frame } from "./frames.ts";
import { formatTime } from "./time.ts";

/** What a driver gave back, as the API sends it. Drivers need not apply the times, and know nothing of streams. */
export async function* renderReadBack(
  groups: AsyncIterable<LogEntry[]>,
  options: ReadOptions,
  framed: boolean,
): AsyncGenerator<Uint8Array> {
  const { since = 0n, until, timestamps, details } = options;
  const isLate = ({ time }: LogEntry) => until !== undefined && time > until;
  const render = ({ stream, time, text }: LogEntry) => {
    const line = Buffer.concat([Buffer.from(`${timestamps ? `${formatTime(time)} ` : ""}${details ? " " : ""}`), text]);
    return framed ? frame(stream, line) : line;
  };
  for await (const entries of groups) {
    const wanted = entries.filter((entry) => options[entry.stream] && entry.time >= since && !isLate(entry));
    if (wanted.length > 0) yield Buffer.concat(wanted.map(render));
    if (entries.some(isLate)) return;
  }
}
