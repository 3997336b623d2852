import { existsSync, readFileSync, rmSync } from "node:fs";
import { open } from "lmdb";
import { run, tryRun, until } from "./host.ts";

export const containerdPid = (engine) =>
  Number.parseInt(readFileSync(`${engine.execRoot}/containerd/containerd.pid`, "utf8"), 10);

export const parentOf = (pid) => Number(/^PPid:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]);

/** Ends at once what a power cut would: the engine's processes, its mounts, its network state and its run folder. */
export async function cutPower(engine) {
  const { body } = await engine.api.get("/containers/json");
  const pids = await Promise.all(body.map(async ({ Id }) => (await engine.inspect(Id)).State.Pid));
  const doomed = [containerdPid(engine), ...pids.map(parentOf), ...pids];
  await engine.stop("SIGKILL");
  for (const pid of doomed) process.kill(pid, "SIGKILL");
  await until("the processes to end", () => doomed.every((pid) => !existsSync(`/proc/${pid}/fd/0`)));

  const mounted = (await run("findmnt", ["-rno", "TARGET"])).split("\n").reverse();
  for (const path of mounted.filter(
    (path) => path.startsWith(`${engine.dataRoot}/`) || path.startsWith(engine.execRoot),
  )) {
    await tryRun("umount", ["-l", path]);
  }
  for (const folder of [engine.execRoot, "/run/containerd"]) rmSync(folder, { recursive: true, force: true });
  await run("nft", ["flush", "ruleset"]);
  for (const { ifname } of JSON.parse(await run("ip", ["-j", "link"]))) {
    if (ifname !== "lo") await tryRun("ip", ["link", "delete", ifname]);
  }
}

/** Changes a table of a stopped engine's store, to stage what a crash or a bad disk leaves. Its values are text. */
export async function editTable(engine, name, edit) {
  const store = open({ path: `${engine.dataRoot}/store`, maxDbs: 64 });
  await edit(store.openDB({ name, encoding: "string" }));
  await store.close();
}
