import { existsSync, readFileSync } from "node:fs";
import { request } from "node:https";
import { json } from "node:stream/consumers";
import { expect } from "vitest";
import { issueCertificate, newCertificateAuthority } from "../../../core/cluster/security/certificate-authority.ts";
import { newKeyPair } from "../../../core/cluster/security/certificates.ts";
import { davitTest, SLEEPER } from "../../support/engine.ts";
import { run, tryRun, until } from "../../support/host.ts";
import {
  change,
  converged,
  initSwarm,
  joinSwarm,
  LAN_IMAGE,
  ok,
  SECOND,
  swarmInfo,
  tasksOf,
  useMachines,
} from "../../support/swarm.ts";

// One story in order: bob joins as a worker, is promoted and demoted, and is removed.

const [ann, bob] = useMachines(["ann", "bob"]);

const identityOf = (machine) => readFileSync(`${machine.dataRoot}/swarm/node.json`, "utf8");
const keysOf = (machine) => JSON.parse(identityOf(machine)).papers.tls;
const optionsFor = (keys, path) => ({
  host: ann.address,
  port: 2377,
  path,
  agent: false,
  rejectUnauthorized: false,
  ...keys,
});

/** A call to ann's manager, made with the given certificate. */
const callAnn = (keys, name, body = {}) =>
  new Promise((resolve, reject) => {
    request({ ...optionsFor(keys, `/v1/${name}`), method: "POST" }, (response) => resolve(json(response)))
      .on("error", reject)
      .end(JSON.stringify(body));
  });

/** What ann's etcd answers on its peer port to the holder of a certificate. */
const askEtcd = (keys) =>
  new Promise((resolve, reject) => {
    request({ ...optionsFor(keys, "/v1/tunnel"), headers: { Connection: "Upgrade", Upgrade: "etcd" } })
      .on("response", ({ statusCode }) => resolve(statusCode))
      .on("upgrade", (_, socket) => {
        socket.once("data", (reply) => resolve(`${reply}`)).write("GET /version HTTP/1.0\r\n\r\n");
      })
      .on("error", reject)
      .end();
  });

async function managerPowersOf(keys) {
  const command = await callAnn(keys, "command", { name: "removeService", given: { reference: "absent" } });
  const etcd = await askEtcd(keys);
  return [
    command.failure.kind,
    (await callAnn(keys, "enlist")).failure?.kind ?? "enlisted",
    `${etcd}`.includes("etcdserver") ? "etcd" : etcd,
  ];
}

const setRole = (asked, machine, Role) =>
  change(asked, `/nodes/${machine.nodeId}`, (spec) => Object.assign(spec, { Role }));
const holdsOnDisk = async (machine, text) =>
  (await tryRun("grep", ["-rqF", "-D", "skip", text, machine.dataRoot])).code === 0;

async function serviceWithSecret(name, machine) {
  const { ID } = await ok(ann.api.post("/secrets/create", { Name: name, Data: btoa(`the ${name} secret`) }));
  const Secrets = [{ SecretID: ID, SecretName: name, File: { Name: "word", UID: "0", GID: "0", Mode: 0o400 } }];
  const TaskTemplate = {
    ContainerSpec: { Image: LAN_IMAGE, Command: SLEEPER, Secrets },
    Placement: { Constraints: [`node.hostname==${machine.name}`] },
  };
  await ok(ann.api.post("/services/create", { Name: name, TaskTemplate }));
  return (await converged(ann, name, 1))[0];
}

davitTest("joining takes a current token of this very swarm", async () => {
  await initSwarm(ann, { Spec: { Dispatcher: { HeartbeatPeriod: 2 * SECOND } } });
  const { Worker } = (await ok(ann.api.get("/swarm"))).JoinTokens;
  await change(ann, "/swarm", () => {}, "&rotateWorkerToken=1");
  const refusals = {
    "SWMTKN-1-short": "invalid join token",
    [Worker.replace(/-\w{50}-/, `-${"0".repeat(50)}-`)]: "remote CA does not match fingerprint",
    [Worker]: "A valid join token is necessary",
  };
  for (const [JoinToken, message] of Object.entries(refusals)) {
    const { status, body } = await bob.api.post("/swarm/join", { RemoteAddrs: [ann.address], JoinToken });
    expect([status, body.message]).toEqual([400, expect.stringContaining(message)]);
  }
  expect((await swarmInfo(bob)).LocalNodeState).toBe("inactive");

  await joinSwarm(bob, ann, "Worker");
  expect((await bob.api.get("/_ping")).headers.swarm).toBe("active/worker");
  expect(await bob.api.get("/services")).toMatchObject({
    status: 503,
    text: expect.stringContaining("Worker nodes can't"),
  });
});

davitTest("a manager has one TCP port, and a worker none", async () => {
  const portsOf = (machine) => run("nsenter", [`--net=/run/netns/${machine.name}`, "ss", "-Hltn"]);
  expect((await portsOf(ann)).split("\n")).toEqual([expect.stringContaining(":2377")]);
  expect(await portsOf(bob)).toBe("");
});

davitTest("neither an outsider nor a worker has a manager's powers or reaches etcd", async () => {
  const { privateKey: key, publicKey } = newKeyPair();
  const otherSwarm = {
    id: "other",
    authority: await newCertificateAuthority(),
    spec: { CAConfig: { NodeCertExpiry: 3600 * SECOND } },
  };
  const foreign = { key, cert: await issueCertificate(otherSwarm, { id: ann.nodeId, publicKey }, "manager") };
  for (const keys of [{}, foreign]) expect(await managerPowersOf(keys)).toEqual(["unauthorized", "unauthorized", 403]);
  expect(await managerPowersOf(keysOf(bob))).toEqual(["forbidden", "forbidden", 403]);
});

davitTest("a worker gets only its own tasks' secrets, on a tmpfs, and speaks only for its own tasks", async () => {
  const [anns, bobs] = await Promise.all([serviceWithSecret("anns", ann), serviceWithSecret("bobs", bob)]);
  const { Description } = await ok(ann.api.get(`/nodes/${bob.nodeId}`));
  const facts = {
    description: Description,
    address: `${bob.address}:2377`,
    dataAddress: bob.address,
    externalStore: false,
  };
  const { assignment } = (await callAnn(keysOf(bob), "poll", { tag: "", facts })).result;
  expect(Object.values(assignment.files).map(({ Data }) => atob(Data))).toEqual(["the bobs secret"]);
  expect(assignment.tasks.map(({ task }) => task.id)).toEqual([bobs.ID]);

  const script = "cat /run/secrets/word; echo; stat -fc %T /run/secrets/word";
  expect(await bob.docker("exec", bobs.Status.ContainerStatus.ContainerID, "sh", "-c", script)).toBe(
    "the bobs secret\ntmpfs",
  );
  for (const machine of [ann, bob]) {
    for (const text of ["the bobs secret", btoa("the bobs secret")])
      expect(await holdsOnDisk(machine, text)).toBe(false);
  }
  expect(await holdsOnDisk(ann, `tasks/${bobs.ID}`)).toBe(true);

  expect(
    await callAnn(keysOf(bob), "report", { statuses: [{ id: anns.ID, status: { ...anns.Status, State: "failed" } }] }),
  ).toEqual({});
  expect((await tasksOf(ann, "anns")).map(({ Status }) => Status.State)).toEqual(["running"]);
});

davitTest("promotion gives a manager's powers, and demotion takes them from the same certificate", async () => {
  const asWorker = keysOf(bob);
  await setRole(ann, bob, "manager");
  await until("bob's own copy of the state", async () => (await bob.api.get("/services")).body.length === 2);
  const asManager = keysOf(bob);
  expect(await managerPowersOf(asManager)).toEqual(["notFound", "enlisted", "etcd"]);
  expect(await managerPowersOf(asWorker)).toEqual(["forbidden", "forbidden", 403]);

  await setRole(ann, bob, "worker");
  await expect.poll(() => managerPowersOf(asManager)).toEqual(["forbidden", "forbidden", 403]);
  await expect.poll(() => existsSync(`${bob.dataRoot}/swarm/etcd`)).toBe(false);
  expect(identityOf(bob)).not.toContain("dataKey");
  await expect(setRole(ann, ann, "worker")).rejects.toThrow("last manager");
});

davitTest("a manager that has lost its quorum for good starts a new cluster with all of the state", async () => {
  await setRole(ann, bob, "manager");
  await until("bob's vote", async () => (await bob.api.get("/services")).status === 200);
  await bob.stop("SIGKILL");
  await expect.poll(async () => (await swarmInfo(ann)).Error).toContain("more than half of the managers");
  expect((await ann.api.delete("/services/anns")).status).toBe(503);
  expect(await ok(ann.api.get("/containers/json"))).toHaveLength(1);

  await initSwarm(ann, { ForceNewCluster: true });
  expect(await ok(ann.api.get("/services"))).toHaveLength(2);
  await bob.start();
  await expect.poll(async () => (await bob.api.get("/_ping")).headers.swarm).toBe("active/worker");
  await converged(ann, "bobs", 1);
});

davitTest("a removed node is refused, and drops its tasks and their secrets", async () => {
  const keys = keysOf(bob);
  expect((await ann.api.delete(`/nodes/${bob.nodeId}`)).body.message).toContain("is not down");
  await ok(ann.api.delete(`/nodes/${bob.nodeId}?force=1`));
  expect((await callAnn(keys, "report", { statuses: [] })).failure.kind).toBe("unauthorized");
  await expect
    .poll(() => swarmInfo(bob))
    .toMatchObject({ LocalNodeState: "error", Error: expect.stringContaining("removed") });
  await expect.poll(() => ok(bob.api.get("/containers/json?all=1"))).toEqual([]);
  expect(await run("ls", [`${bob.execRoot}/swarm/secrets`])).toBe("");
  await ok(bob.api.post("/swarm/leave"));
});

davitTest("a leader that demotes itself hands the swarm over", async () => {
  await joinSwarm(bob, ann, "Manager");
  await setRole(ann, ann, "worker");
  await expect.poll(async () => (await ann.api.get("/_ping")).headers.swarm).toBe("active/worker");
  await ok(ann.api.post("/swarm/leave"));
  expect((await ok(bob.api.get(`/nodes/${ann.nodeId}`))).Status.State).toBe("down");
  await ok(bob.api.delete(`/nodes/${ann.nodeId}`));
  expect(await ok(bob.api.get("/nodes"))).toMatchObject([{ ID: bob.nodeId, ManagerStatus: { Leader: true } }]);
});

davitTest("with autolock a manager's keys are unreadable on disk, and it needs the key after a restart", async () => {
  expect(identityOf(bob)).toContain("PRIVATE KEY");
  await bob.docker("swarm", "update", "--autolock");
  const UnlockKey = await bob.docker("swarm", "unlock-key", "-q");
  expect(Object.keys(JSON.parse(identityOf(bob)))).toEqual(["format", "sealed"]);
  await bob.stop();
  await bob.start();

  expect((await swarmInfo(bob)).LocalNodeState).toBe("locked");
  expect(await bob.api.get("/services")).toMatchObject({
    status: 503,
    text: expect.stringContaining("needs to be unlocked"),
  });
  expect((await bob.api.post("/swarm/unlock", { UnlockKey: `SWMKEY-1-${"A".repeat(43)}` })).status).toBe(400);
  expect((await bob.tryDocker(["swarm", "unlock"], { input: `${UnlockKey}\n` })).code).toBe(0);
  await expect.poll(async () => (await bob.api.get("/secrets")).body.length).toBe(2);
});
