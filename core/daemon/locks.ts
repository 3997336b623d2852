import {
  chmodSync,
  closeSync,
  existsSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  writeSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { systemError } from "#core/lib/errors";
import { lockOrClose } from "#core/linux/flock";
import { ensureFormat } from "#core/store/format";

/** A daemon that was just told to end may hold its locks for a moment longer. */
const LOCK_TIMEOUT_MS = 1000;

/** Makes both roots this daemon's alone. A data root that is Docker's or of a newer format is refused untouched. */
export async function lockRoots(dataRoot: string, execRoot: string): Promise<Disposable> {
  using locks = new DisposableStack();
  const has = (...parts: string[]) => existsSync(join(...parts));
  if (!has(dataRoot, "format") && (has(dataRoot, "engine-id") || has(dataRoot, "network/files/local-kv.db"))) {
    throw systemError(`${dataRoot} holds Docker's data, which Davit never writes to: choose another data-root`);
  }
  if (has(execRoot, "libnetwork")) {
    throw systemError(`${execRoot} holds Docker's run state, which Davit never writes to: choose another exec-root`);
  }
  locks.adopt(await lockFolder(dataRoot, 0o710, "data-root"), closeSync);
  ensureFormat(dataRoot);
  // A folder that was there already, such as a new disk's, would let every user read the store and the layers.
  chmodSync(dataRoot, statSync(dataRoot).mode & 0o7710);
  // containerd's database holds the variables of running containers.
  mkdirSync(join(dataRoot, "containerd"), { recursive: true });
  chmodSync(join(dataRoot, "containerd"), 0o700);
  locks.adopt(await lockFolder(execRoot, 0o711, "exec-root"), closeSync);
  return locks.move();
}

/** The lock is on the folder itself, so taking it writes nothing there. */
async function lockFolder(path: string, mode: number, key: string): Promise<number> {
  mkdirSync(dirname(path), { recursive: true });
  mkdirSync(path, { recursive: true, mode });
  const descriptor = openSync(path, "r");
  if (await lockOrClose(descriptor, LOCK_TIMEOUT_MS)) return descriptor;
  throw systemError(`another davitd is using ${path}: stop it, or choose another ${key}`);
}

/** A pidfile counts while it is locked, so one that a crash left is stale even if its pid has been reused. */
export async function lockPidfile(path: string): Promise<Disposable> {
  mkdirSync(dirname(path), { recursive: true });
  const descriptor = openSync(path, "a+", 0o644);
  const pid = readFileSync(descriptor, "utf8").trim();
  if (!/^\d*$/.test(pid)) throw systemError(`cannot use ${path}: a file that is no pidfile is in the way`);
  // dockerd takes no lock.
  const program = pid && existsSync(`/proc/${pid}`) && readFileSync(`/proc/${pid}/comm`, "utf8");
  if (program === "dockerd\n" || !(await lockOrClose(descriptor, LOCK_TIMEOUT_MS))) {
    throw systemError(`${path} belongs to an engine that runs as process ${pid}: stop it, or choose another pidfile`);
  }
  ftruncateSync(descriptor);
  writeSync(descriptor, `${process.pid}`);
  return { [Symbol.dispose]: () => rmSync(path, { force: true }) };
}
