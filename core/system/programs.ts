import { execFile } from "node:child_process";
import { basename } from "node:path";
import { promisify } from "node:util";
import { stat } from "#core/lib/fs";
import { findProgram } from "#core/linux/processes";
import type { IsolationInfo } from "#core/oci";

const ANSWER_DEADLINE_MS = 5000;

export interface ProgramVersion {
  name: string;
  version: string;
  commit: string;
}

const known = new Map<string, { changed: number; release: Promise<ProgramVersion | undefined> }>();

/** The default runtime and the init. One that is missing or does not tell its version is undefined. */
export function runtimeAndInitVersions({ runtimes, defaultRuntime, initPath }: IsolationInfo) {
  return Promise.all([releaseOf(runtimes[defaultRuntime]?.path), releaseOf(initPath)]);
}

/** Asked once, and again when the program has been upgraded. */
async function releaseOf(program: string | undefined): Promise<ProgramVersion | undefined> {
  const path = program && findProgram(program);
  if (!path) return undefined;
  const changed = (await stat(path)).ctimeMs;
  if (known.get(path)?.changed !== changed) known.set(path, { changed, release: ask(path) });
  return known.get(path)?.release;
}

async function ask(path: string): Promise<ProgramVersion | undefined> {
  const limits = { timeout: ANSWER_DEADLINE_MS, killSignal: "SIGKILL" } as const;
  // `info` and `version` answer without the version of a program that will not tell it.
  const { stdout } = await promisify(execFile)(path, ["--version"], limits).catch(() => ({ stdout: "" }));
  const version = /version (\S+)/.exec(stdout)?.[1];
  const commit = /(?:^commit: | - git\.)(\S+)/m.exec(stdout)?.[1] ?? "";
  return version === undefined ? undefined : { name: basename(path), version, commit };
}
