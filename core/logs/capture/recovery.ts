import { type Journal, readJournal } from "#core/lib/journal";
import { LogRenderer } from "../file/render.ts";
import type { FifoReader } from "./fifo-reader.ts";

/**
 * Finds the output that an earlier daemon had not logged. If there is any, gives the time of the log's last entry: that
 * output keeps the times at which it was read, but must not go back before it.
 */
export async function recoverReaders(
  readers: readonly FifoReader[],
  journal: Journal | undefined,
): Promise<bigint | undefined> {
  const opened = journal?.current && journal;
  for (const reader of readers) await reader.recover(async (start, end) => opened?.settle(start, end) ?? false);
  if (!opened || readers.every((reader) => !reader.isReplaying && reader.backlog.size === 0)) return undefined;
  const renderer = new LogRenderer({ stdout: true, stderr: true });
  // A log that cannot be read is no reason to stop writing it.
  const runs = await Array.fromAsync(readJournal(opened.path, opened, { tail: 1 }, new AbortController().signal)).catch(
    () => [],
  );
  return runs.flatMap((run) => renderer.entries(run)).at(-1)?.time;
}
