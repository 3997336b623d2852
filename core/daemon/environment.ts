import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import { ignoreCodes, messageOf } from "#core/lib/errors";
import { mkdir, readdir, rm } from "#core/lib/fs";
import { listMounts, unmount } from "#core/linux/mount";
import type { Settings } from "./settings/schema.ts";

const DEFAULT_OOM_SCORE = -500;
/** Each container takes a key for its session keyring. */
const ROOT_KEYS = 1_000_000;
const BYTES_PER_KEY = 25;

/** Sets up what the whole process and its children share. */
export async function prepareProcess(settings: Settings, log: Logger): Promise<void> {
  // So that `ps`, `top` and `pgrep` show davitd, not Node.
  writeFileSync("/proc/self/comm", "davitd");

  for (const key of ["http-proxy", "https-proxy", "no-proxy"] as const) {
    const name = key.replace("-", "_");
    if (settings[key]) process.env[name] = process.env[name.toUpperCase()] = settings[key];
  }

  /** The host may forbid these, as it does inside a container, and the daemon works without them. */
  const tune = (what: string, level: "warn" | "debug", change: () => void) => {
    try {
      change();
    } catch (error) {
      log[level](`cannot set ${what}: ${messageOf(error)}`);
    }
  };
  const score = settings["oom-score-adjust"];
  tune("the OOM score", score === undefined ? "debug" : "warn", () => {
    const path = "/proc/self/oom_score_adj";
    // A score that the service manager chose stands, unless the settings name one.
    if (score !== undefined || numberIn(path) === 0) writeFileSync(path, `${score ?? DEFAULT_OOM_SCORE}`);
  });
  tune("the key quota", "debug", () => {
    const quotas = { root_maxkeys: ROOT_KEYS, root_maxbytes: ROOT_KEYS * BYTES_PER_KEY };
    for (const [name, least] of Object.entries(quotas)) {
      const path = `/proc/sys/kernel/keys/${name}`;
      if (numberIn(path) < least) writeFileSync(path, `${least}`);
    }
  });

  await usePrivateTemp(settings["data-root"], log);
}

const numberIn = (path: string) => Number(readFileSync(path, "utf8"));

/**
 * These calls also start libuv's thread pool. That has to happen now: threads begun while the main thread is visiting a
 * container's namespace would stay in it.
 */
async function usePrivateTemp(dataRoot: string, log: Logger): Promise<void> {
  const chosen = process.env.DOCKER_TMPDIR;
  const folder = chosen || join(dataRoot, "tmp");
  if (!chosen)
    await clearTemp(folder).catch((error: unknown) => log.warn(`cannot clear ${folder}: ${messageOf(error)}`));
  await mkdir(folder, { recursive: true, mode: 0o700 });
  process.env.TMPDIR = folder;
}

async function clearTemp(folder: string): Promise<void> {
  // Deleting through a mount that a crash left there would delete what was mounted.
  const left = (await listMounts()).filter(({ target }) => target.startsWith(`${folder}/`));
  for (const { target } of left.reverse()) await unmount(target);
  const names = (await readdir(folder).catch(ignoreCodes("ENOENT"))) ?? [];
  for (const name of names) await rm(join(folder, name), { recursive: true, force: true });
}
