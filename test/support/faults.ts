// What a bad day does to an engine, for the soak and for the benchmark of stalls. The engine needs `giveOwnDisk`,
// `startFloodTarget`, and a container named `witness`.

import { mkdirSync } from "node:fs";
import dns from "dns-packet";
import { COSTLY_INPUTS } from "./costly-inputs.ts";
import { containerdPid } from "./crashes.ts";
import { holdConnections, sendDatagrams } from "./floods.ts";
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

export const RELAYED = { host: "::1", port: 9090 };
export const RESOLVER = { host: "127.0.0.11", port: 53 };

export async function startFloodTarget(engine) {
  await engine.docker("network", "create", "flooded");
  const ports = ["-p", "[::1]:9090:80", "-p", "[::1]:9090:80/udp"];
  await engine.docker(
    "run",
    "-d",
    "--name=target",
    "--network=flooded",
    ...ports,
    "busybox",
    "sh",
    "-c",
    "httpd -p 80; trap exit TERM; sleep 100000 & wait",
  );
}

export const inTarget = async (engine) => ["nsenter", "-n", "-t", `${(await engine.inspect("target")).State.Pid}`];

/** Repeats `work` from some clients at once. */
export function repeating(clients, work) {
  let over = false;
  const loops = Array.from({ length: clients }, async () => {
    while (!over) await work();
  });
  return onDisposal(() => {
    over = true;
    return Promise.all(loops);
  });
}

export async function noisyContainers(engine, count, script) {
  const HostConfig = { NetworkMode: "none", LogConfig: { Config: { "max-size": "2m", "max-file": "2" } } };
  const ids = [];
  while (ids.length < count) ids.push(await engine.run(["sh", "-c", script], HostConfig));
  return { ids, ...onDisposal(() => engine.docker("rm", "-f", ...ids)) };
}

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
  async "emptied firewall"() {
    await run("nft", ["flush", "table", "inet", "davit"]);
    return onDisposal(() => until("the rules", async () => /masquerade/.test(await run("nft", ["list", "ruleset"]))));
  },
  "malformed image"(engine) {
    const [, load] = COSTLY_INPUTS.find(([name]) => name === "a config of wrong values");
    return repeating(2, () => load(engine));
  },
  "relayed connections": () => holdConnections(RELAYED, 1200, { padding: 1024 }),
  "relayed datagrams": () => sendDatagrams(RELAYED, "x", { sockets: 1200 }),
  async "DNS queries"(engine) {
    const query = dns.encode({ type: "query", id: 7, questions: [{ name: "target", type: "A" }] });
    return sendDatagrams(RESOLVER, query, { sockets: 50, prefix: await inTarget(engine) });
  },
  "API connections": (engine) =>
    holdConnections({ path: engine.socket }, 1200, { text: "GET /events HTTP/1.1\r\nHost: x\r\n\r\n" }),
  "log output": (engine) => noisyContainers(engine, 1, "yes a line of output"),
};
