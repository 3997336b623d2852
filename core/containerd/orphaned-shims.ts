import { execFile } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fromBinary } from "@bufbuild/protobuf";
import type { Any } from "@bufbuild/protobuf/wkt";
import { mapLimited } from "#core/lib/concurrency";
import { ignoreKind, messageOf } from "#core/lib/errors";
import { readdir, readFile, readlink, rm } from "#core/lib/fs";
import { signalPinned } from "#core/linux/pidfd";
import { SIGKILL } from "#core/linux/signals";
import { Containers } from "#generated/proto/containerd/containers_pb";
import { OptionsSchema } from "#generated/proto/containerd/runc_pb";
import { Tasks } from "#generated/proto/containerd/tasks_pb";
import { type Connection, NAMESPACE } from "./connection.ts";

const DELETE_DEADLINE_MS = 10_000;
const BUNDLE_TIMEOUT_MS = 2000;

/**
 * When the daemon or containerd dies while a task is created or deleted, containerd ends up with no task, but the shim
 * can live on and the OCI runtime can keep its state. Either would refuse the container's ID from then on.
 */
export async function removeOrphanedShim(connection: Connection, id: string): Promise<void> {
  const found = await connection.call(Containers.method.get, { id }).catch(ignoreKind("notFound"));
  if (!found) return;
  const pids = (await readdir("/proc")).map(Number).filter(Number.isInteger);
  await mapLimited(pids, 8, (pid) => endIfShimOf(id, pid));
  await clearRuntimeState(id, found.container?.runtime?.options);
}

/**
 * A shim that was starting as containerd died can write to its bundle after the next containerd has swept, and nothing
 * else removes that. Only the refusal of the next create says where it is. False if `refusal` is about something else.
 */
export async function clearStaleBundle(connection: Connection, id: string, refusal: unknown): Promise<boolean> {
  const bundle = /mkdir (\/.+): file exists/.exec(messageOf(refusal))?.[1];
  if (!bundle?.endsWith(`/io.containerd.runtime.v2.task/${NAMESPACE}/${id}`)) return false;
  if (await connection.call(Tasks.method.get, { containerId: id }).catch(ignoreKind("notFound"))) return false;
  await removeOrphanedShim(connection, id);
  await rm(bundle, { recursive: true, force: true });
  return true;
}

async function endIfShimOf(id: string, pid: number): Promise<void> {
  const isShim = (commandLine: string) =>
    /^[^\0]*containerd-shim/.test(commandLine) && commandLine.includes(`\0-namespace\0${NAMESPACE}\0-id\0${id}\0`);
  const path = `/proc/${pid}/cmdline`;
  // A process that cannot be read has just exited.
  if (!isShim(await readFile(path, "latin1").catch(() => ""))) return;
  const bundle = await readlink(`/proc/${pid}/cwd`).catch(() => "");
  signalPinned(pid, SIGKILL, () => isShim(readFileSync(path, "latin1")));
  // containerd deletes the bundle once it notices, and until then the ID cannot be used again.
  const deadline = Date.now() + BUNDLE_TIMEOUT_MS;
  while (existsSync(bundle) && Date.now() < deadline) await sleep(10);
}

async function clearRuntimeState(id: string, options: Any | undefined): Promise<void> {
  if (options?.typeUrl !== OptionsSchema.typeName) return;
  const { binaryName, root } = fromBinary(OptionsSchema, options.value);
  const states = join(root, NAMESPACE);
  if (!root || !existsSync(join(states, id))) return;
  // It ends the process if there is one, but may fail on state that was never completed.
  const args = ["--root", states, "delete", "--force", id];
  await new Promise((done) => execFile(binaryName, args, { timeout: DELETE_DEADLINE_MS }, done));
  await rm(join(states, id), { recursive: true, force: true });
}
