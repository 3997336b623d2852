// What a bad day does to an engine, for the soak and for the benchmark of stalls. The engine needs `giveOwnDisk`.
import { mkdirSync } from "node:fs";
import { containerdPid } from "./crashes.ts";
import { run, scratchFolder, tryRun, until } from "./host.ts";
import { freeze, hang } from "./hung-storage.ts";

const onDisposal = (end) => ({ [Symbol.asyncDispose]: end });

/** Each resolves once the engine has recovered. */
export const CRASHES = {
  "killed daemon": (engine) => crash(engine, { daemon: true }),
  "killed containerd": (engine) => crash(engine, { containerd: true }),
  "killed daemon and containerd": (engine) => crash(engine, { daemon: true, containerd: true }),
};

async function crash(engine, { daemon = false, containerd = false }) {
  const old = containerdPid(engine);
  if (containerd) process.kill(old, "SIGKILL");
  if (daemon) {
    await engine.stop("SIGKILL");
    await engine.start();
  }
  // Sizes come from containerd, so this answers once it is back.
  const isBack = async () => (await engine.api.get("/containers/witness/json?size=1")).status === 200;
  await until("recovery", async () => (!containerd || containerdPid(engine) !== old) && (await isBack()));
}

async function fillDisk(engine, script) {
  const folder = `${engine.dataRoot}/filler`;
  mkdirSync(folder);
  await tryRun("sh", ["-c", script], { cwd: folder });
  return onDisposal(() => run("rm", ["-r", folder]));
}

/** Each lasts until its result is disposed of. Meanwhile any request that needs the data disk may fail. */
export const DISK_FAULTS = {
  "frozen disk": (engine) => freeze(engine.dataRoot),
  "full disk": (engine) =>
    fillDisk(engine, "fallocate -l $(df -B1 --output=avail . | tail -n1) big; dd if=/dev/zero bs=1k of=crumbs"),
  "no inodes": (engine) => fillDisk(engine, "seq $(df --output=iavail . | tail -n1) | xargs touch"),
};

/** Each lasts until its result is disposed of, and may cost no request but its own. */
export const HARMLESS_FAULTS = {
  async "hung share"(engine) {
    const share = scratchFolder("share");
    const hung = await hang(share);
    const requests = Array.from({ length: 40 }, (_, n) => {
      const HostConfig = { Mounts: [{ Type: "bind", Source: `${share}/${n}`, Target: "/data" }] };
      return engine.api.post("/containers/create", { Image: "busybox", HostConfig });
    });
    return onDisposal(() => Promise.all([hung[Symbol.asyncDispose](), ...requests]));
  },
};
