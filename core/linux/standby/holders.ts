import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { ignoreCodes } from "#core/lib/errors";
import { lockOrClose, tryLock } from "../flock.ts";

// A holder is an idle shell that has a daemon's queue open. When the daemon's end of its input closes, it runs the
// standby, and again if that fails. Both keep a record file locked, and while it is, the pid in its name is the ID of
// their process group. The record also takes their error messages.

export const QUEUE_FD = 3;
export const RECORD_FD = 4;
/** The retries outlast an upgrade that replaces the files, and end if the files are gone for good. */
const SCRIPT = 'read _ && exit; n=0; until "$@"; do n=$((n+1)); [ $n -lt 30 ] || exit; sleep 1; done';
const DISMISS_TIMEOUT_MS = 2000;

export interface Holder {
  readonly record: string;
  readonly pid: number;
}

export function startHolder(folder: string, queue: number, command: readonly string[]): [ChildProcess, Holder] {
  using opened = new DisposableStack();
  // Names sort by age.
  const unnamed = join(folder, `${process.hrtime.bigint()}`.padStart(20, "0"));
  const errors = opened.adopt(openSync(unnamed, "a", 0o600), closeSync);
  const lock = opened.adopt(openSync(unnamed, "r"), closeSync);
  tryLock(lock);
  const shell = spawn("/bin/sh", ["-c", SCRIPT, "davit-standby", ...command], {
    stdio: ["pipe", "ignore", errors, queue, lock],
    cwd: "/",
    env: {},
    detached: true,
  });
  const pid = shell.pid ?? 0;
  const record = `${unnamed}-${pid}`;
  renameSync(unnamed, record);
  return [shell, { record, pid }];
}

/** Oldest first, with those that have died. */
export function listHolders(folder: string): Holder[] {
  return readdirSync(folder)
    .sort()
    .map((name) => ({ record: join(folder, name), pid: Number(name.split("-")[1] ?? 0) }));
}

export async function isAlive(holder: Holder): Promise<boolean> {
  return holder.pid > 0 && !(await letsGoWithin(holder, 0));
}

/** Resolves, with its error messages, once it has closed all that it held. It may go on relaying what it accepted. */
export async function dismissHolder(holder: Holder): Promise<string> {
  try {
    for (const signal of ["SIGTERM", "SIGKILL"]) {
      if (!(await isAlive(holder))) break;
      process.kill(-holder.pid, signal);
      await letsGoWithin(holder, DISMISS_TIMEOUT_MS);
    }
    return readFileSync(holder.record, "utf8");
  } catch (error) {
    return ignoreCodes("ESRCH", "ENOENT")(error) ?? "";
  } finally {
    rmSync(holder.record, { force: true });
  }
}

async function letsGoWithin({ record }: Holder, timeoutMs: number): Promise<boolean> {
  try {
    const fd = openSync(record, "r");
    // Shared, so that two who look do not take each other for the holder.
    if (!(await lockOrClose(fd, timeoutMs, "shared"))) return false;
    closeSync(fd);
  } catch (error) {
    ignoreCodes("ENOENT")(error);
  }
  return true;
}
