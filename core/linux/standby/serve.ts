import { closeSync, fstatSync, rmSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { StandbyHandler } from "./contract.ts";
import { readEntries } from "./entries.ts";
import { dismissHolder, listHolders, QUEUE_FD, RECORD_FD } from "./holders.ts";

const MAX_REPORTS = 20;

export interface StandbyKind {
  /** Loaded only if there are entries of the kind. */
  load(): Promise<StandbyHandler>;
  /** Its handler also resolves when it has nothing left to serve. The standby ends once all such handlers have. */
  keepsAlive?: boolean;
}

/** The standby process's life. It ends when a later daemon or standby sends SIGTERM, or when nothing needs it. */
export async function serveStandby(folder: string, kinds: Record<string, StandbyKind>): Promise<void> {
  const holders = listHolders(folder);
  const own = holders.find(({ pid }) => pid === process.ppid);
  // No daemon could find this process.
  if (!own) return;

  let reports = 0;
  const report = (error: unknown) => void (reports++ < MAX_REPORTS && console.error(error));
  process.on("uncaughtException", report).on("unhandledRejection", report);

  const byKind = Map.groupBy((await readEntries(folder, QUEUE_FD)).values(), ({ kind }) => kind);
  const unserved = [...byKind].flatMap(([kind, entries]) => (kind in kinds ? [] : entries));
  for (const fd of unserved.flatMap(({ descriptors }) => descriptors)) closeSync(fd);
  const loaded = await Promise.all(
    Object.entries(kinds).map(async ([name, { load, keepsAlive }]) => {
      const entries = byKind.get(name);
      return entries ? [{ entries, keepsAlive, serve: await load() }] : [];
    }),
  );

  const stop = new AbortController();
  const dismissed = new Promise((resolve) => process.on("SIGTERM", resolve));
  // A signal listener alone does not keep Node running.
  using _ = setInterval(() => {}, 2 ** 30);
  const serving = loaded.flat().map(({ entries, keepsAlive, serve }) => ({
    keepsAlive,
    done: serve(entries, stop.signal).catch(report),
  }));
  // They are left when a daemon dies during its start-up.
  await Promise.all(holders.slice(0, holders.indexOf(own)).map(dismissHolder));
  const unneeded = Promise.all(serving.filter(({ keepsAlive }) => keepsAlive).map(({ done }) => done));
  const wasDismissed = await Promise.race([dismissed.then(() => true), unneeded.then(() => false)]);

  stop.abort();
  // The shell has the queue open too, which would keep the ports bound while connections are finished.
  if (!wasDismissed && process.ppid === own.pid) process.kill(own.pid, "SIGTERM");
  closeSync(QUEUE_FD);
  await nextTurn();
  if (!wasDismissed && fstatSync(RECORD_FD).size === 0) rmSync(own.record, { force: true });
  closeSync(RECORD_FD);
  await Promise.all(serving.map(({ done }) => done));
}
