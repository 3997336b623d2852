import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { expect } from "vitest";
import { KV } from "#generated/proto/etcd/etcd_pb";
import { EtcdClient, prefixRange } from "../../../core/cluster/etcd/client.ts";
import { makeCertificate } from "../../support/certificates.ts";
import { davitTest, Engine, SLEEPER } from "../../support/engine.ts";
import { scratchFolder, until } from "../../support/host.ts";
import { converged, initSwarm, joinSwarm, LAN_IMAGE, ok, useMachines } from "../../support/swarm.ts";

const STORE = "192.0.2.254:2379";
const folder = scratchFolder("etcd");
const { cert, key } = makeCertificate(folder, "store", { address: "192.0.2.254" });
const options = {
  "kv.cacertfile": cert,
  "kv.certfile": cert,
  "kv.keyfile": key,
  "discovery.heartbeat": 1,
  "discovery.ttl": 3,
};

const [ann, bob] = useMachines(
  ["ann", "bob"],
  [
    `--cluster-store=etcd://${STORE}/shop`,
    "--cluster-advertise=eth0:2376",
    ...Object.entries(options).map(([name, value]) => `--cluster-store-opt=${name}=${value}`),
  ],
);

let store;
function startStore() {
  const tls = ["--client-cert-auth", `--trusted-ca-file=${cert}`, `--cert-file=${cert}`, `--key-file=${key}`];
  const urls = [`--listen-client-urls=https://${STORE}`, `--advertise-client-urls=https://${STORE}`];
  store = spawn("etcd", [`--data-dir=${folder}/data`, ...urls, ...tls], { stdio: "ignore" });
}

async function keysBelow(prefix) {
  const etcd = new EtcdClient({
    endpoints: [STORE],
    tls: { ca: readFileSync(cert), cert: readFileSync(cert), key: readFileSync(key) },
  });
  const { kvs } = await etcd.call(KV.method.range, prefixRange(prefix)).finally(() => etcd.close());
  return kvs.map((entry) => entry.key.slice(prefix.length));
}

davitTest("engines list themselves once the store is there, for as long as they live", async () => {
  startStore();
  const listed = () => keysBelow("/shop/docker/nodes/");
  await expect.poll(listed).toEqual(["192.0.2.1:2376", "192.0.2.2:2376"]);
  await bob.stop("SIGKILL");
  await expect.poll(listed).toEqual(["192.0.2.1:2376"]);
  await bob.start();
});

davitTest("managers share the store, start no etcd of their own, and outlast its restart", async () => {
  await initSwarm(ann, { AdvertiseAddr: "" });
  await joinSwarm(bob, ann, "Manager");
  const TaskTemplate = { ContainerSpec: { Image: LAN_IMAGE, Command: SLEEPER } };
  await ok(bob.api.post("/services/create", { Name: "web", TaskTemplate, Mode: { Global: {} } }));
  const tasks = await converged(ann, "web", 2);
  expect([ann, bob].filter(({ dataRoot }) => existsSync(`${dataRoot}/swarm/etcd`))).toEqual([]);

  store.kill("SIGKILL");
  await once(store, "exit");
  expect(await bob.api.delete("/services/web")).toMatchObject({
    status: 503,
    text: expect.stringContaining("cluster store cannot be reached"),
  });
  startStore();
  await until("a write", () => ok(bob.api.post("/configs/create", { Name: `after-${Date.now()}`, Data: "eA==" })));
  expect((await converged(bob, "web", 2)).map(({ ID }) => ID)).toEqual(tasks.map(({ ID }) => ID));
});

davitTest("the last manager to leave takes the swarm's keys with it", async () => {
  expect(await keysBelow("/shop/davit/")).not.toEqual([]);
  await ann.docker("node", "demote", bob.nodeId);
  await ok(ann.api.post("/swarm/leave?force=1"));
  await expect.poll(() => keysBelow("/shop/davit/")).toEqual([]);
});

davitTest("a store on another machine is refused without TLS", async () => {
  const engine = new Engine({ args: [`--cluster-store=etcd://${STORE}`, "--cluster-advertise=lan:2376"] });
  await expect(engine.start()).rejects.toThrow("kv.certfile");
});
