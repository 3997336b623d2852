import { sleepUnlessAborted } from "#core/lib/concurrency";
import { startTimeOf } from "../processes.ts";
import type { HeldEntry, StandbyHandler } from "./contract.ts";

const CHECK_INTERVAL_MS = 500;

interface HeldProcess {
  pid: number;
  startTime: string | undefined;
}

/** Keeps the standby alive for as long as a process runs. */
export function processEntry(key: string, pid: number): HeldEntry<HeldProcess> {
  return { kind: "process", key, descriptors: [], description: { pid, startTime: startTimeOf(pid) } };
}

export const waitForProcesses: StandbyHandler = async (entries, stop) => {
  for (const { description } of entries) {
    const { pid, startTime } = description as HeldProcess;
    while (startTime && startTimeOf(pid) === startTime && !stop.aborted)
      await sleepUnlessAborted(CHECK_INTERVAL_MS, stop);
  }
};
