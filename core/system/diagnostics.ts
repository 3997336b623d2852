import { setTimeout as sleep } from "node:timers/promises";
import { conflict } from "#core/lib/errors";
import { writeFile } from "#core/lib/fs";

let profiling = false;

/** Node's report on stacks, heap, handles and limits. */
export function diagnosticReport(): string {
  // The environment can hold proxy passwords, and the network section would look up every peer's name.
  Object.assign(process.report, { excludeEnv: true, excludeNetwork: true });
  const report = JSON.stringify(process.report.getReport(), null, 2);
  return report.replace(/(?<=:\/\/)[^/@\s"]+@/g, "xxxxx@");
}

export function writeDiagnosticReport(path: string): Promise<void> {
  return writeFile(path, diagnosticReport(), { mode: 0o600 });
}

/** Samples for a while, and gives a `.cpuprofile` or `.heapprofile`. The session is in-process and opens no port. */
export async function recordProfile(kind: "cpu" | "heap", seconds: number, signal: AbortSignal): Promise<string> {
  const { Session } = await import("node:inspector/promises");
  if (profiling) throw conflict("a profile is already being recorded");
  profiling = true;
  const session = new Session();
  try {
    session.connect();
    await session.post(kind === "cpu" ? "Profiler.enable" : "HeapProfiler.enable");
    await session.post(kind === "cpu" ? "Profiler.start" : "HeapProfiler.startSampling");
    await sleep(seconds * 1000, undefined, { signal });
    const { profile } = await (kind === "cpu"
      ? session.post("Profiler.stop")
      : session.post("HeapProfiler.stopSampling"));
    return JSON.stringify(profile);
  } finally {
    session.disconnect();
    profiling = false;
  }
}
