import { writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { davitTest } from "../../support/engine.ts";
import { scratchFolder, until } from "../../support/host.ts";
import {
  change,
  converged,
  fetchText,
  initSwarm,
  isServing,
  joinSwarm,
  LAN_IMAGE,
  ok,
  SECOND,
  tasksOf,
  useMachines,
} from "../../support/swarm.ts";

// One story in order: each test goes on from where the last one ended.

const machines = useMachines(["ann", "bob", "cy"]);
const [ann, bob, cy] = machines;
const folder = scratchFolder("stack");

const stackFile = (version) => `
services:
  web:
    image: ${LAN_IMAGE}
    command:
      - sh
      - -c
      - |
        trap 'exit 0' TERM; echo "up on $$NODE"; mkdir /www
        echo "${version} $$NODE $$(cat /run/secrets/word)" > /www/index.html
        httpd -f -h /www & wait
    environment: { NODE: "{{.Node.Hostname}}" }
    healthcheck: { test: [CMD, nc, 127.0.0.1, "80", -e, "true"], interval: 1h, start_period: 1h, start_interval: 200ms }
    ports: ["8080:80"]
    secrets: [word]
    deploy:
      replicas: 3
      update_config: { parallelism: 2, monitor: 100ms }
      restart_policy: { delay: 100ms }
secrets:
  word: { file: ./word }
networks:
  default: { attachable: true }
`;

async function deploy(version) {
  writeFileSync(`${folder}/word`, "plum");
  writeFileSync(`${folder}/stack.yml`, stackFile(version));
  await bob.docker("stack", "deploy", "--detach", "-c", `${folder}/stack.yml`, "shop");
}

const nodesBy = (machine) => ok(machine.api.get("/nodes"));

function leaderSeenBy(witness) {
  return until("a leader", async () => {
    const leader = (await nodesBy(witness)).find(({ ManagerStatus }) => ManagerStatus?.Leader);
    return machines.find(({ nodeId }) => nodeId === leader?.ID);
  });
}

/** Waits until requests to each machine reach exactly these tasks. */
async function expectAnswers(entrances, expected) {
  for (const { address } of entrances) {
    const answers = async () => {
      const seen = [];
      for (const _ of expected) seen.push(await fetchText(address, 8080));
      return seen.sort();
    };
    await expect.poll(answers).toEqual(expected);
  }
}

const acknowledged = [];
let attempts = 0;

/** Writes through every machine until told to stop, and remembers each write that was acknowledged. */
function keepWriting() {
  let writing = true;
  const writers = machines.map(async (machine) => {
    for (; writing; await sleep(50)) {
      const Name = `write-${attempts++}`;
      const reply = await machine.api.post("/configs/create", { Name, Data: btoa(Name) }).catch(() => undefined);
      if (reply?.status === 201) acknowledged.push(Name);
    }
  });
  return async () => {
    writing = false;
    await Promise.all(writers);
  };
}

async function moreWrites() {
  const before = acknowledged.length;
  await until("writes", () => acknowledged.length >= before + 10);
}

davitTest("three managers form a swarm", async () => {
  await initSwarm(ann, { Spec: { Dispatcher: { HeartbeatPeriod: 2 * SECOND } } });
  await joinSwarm(bob, ann, "Manager");
  // Through a manager that is not the leader.
  await joinSwarm(cy, bob, "Manager");
  const rows = async () =>
    (await nodesBy(cy))
      .map(({ Description, Status, ManagerStatus }) => [
        Description.Hostname,
        Status.State,
        ManagerStatus.Reachability,
        ManagerStatus.Addr,
      ])
      .sort();
  await expect.poll(rows).toEqual(machines.map(({ name, address }) => [name, "ready", "reachable", `${address}:2377`]));
});

davitTest("a stack is spread over the machines, and each of them reaches all of it", async () => {
  await deploy("v1");
  await converged(cy, "shop_web", 3);
  await expectAnswers(machines, ["v1 ann plum", "v1 bob plum", "v1 cy plum"]);
  expect((await cy.docker("service", "logs", "--raw", "shop_web")).split("\n").sort()).toEqual([
    "up on ann",
    "up on bob",
    "up on cy",
  ]);
  expect((await ann.docker("stack", "ps", "-q", "shop")).split("\n")).toHaveLength(3);
});

davitTest("a container on the stack's network finds the service by name, across machines", async () => {
  const script = "for i in 1 2 3; do printf 'GET / HTTP/1.0\\r\\n\\r\\n' | nc web 80 | tail -n1; done | sort";
  expect(await ann.docker("run", "--rm", "-q", "--network", "shop_default", LAN_IMAGE, "sh", "-c", script)).toBe(
    "v1 ann plum\nv1 bob plum\nv1 cy plum",
  );
});

davitTest("a rolling update fails no request", async () => {
  let updating = true;
  const [answers, failures] = [[], []];
  const clients = machines.map(async ({ address }) => {
    for (; updating; await sleep(20)) {
      await fetchText(address, 8080).then(
        (answer) => answers.push(answer),
        (error) => failures.push(`${address}: ${error.message}`),
      );
    }
  });
  await deploy("v2");
  await expect.poll(async () => (await ok(ann.api.get("/services/shop_web"))).UpdateStatus?.State).toBe("completed");
  await converged(ann, "shop_web", 3);
  updating = false;
  await Promise.all(clients);
  expect(failures).toEqual([]);
  expect(new Set(answers.map((answer) => answer.slice(0, 2)))).toEqual(new Set(["v1", "v2"]));
  await expectAnswers([bob], ["v2 ann plum", "v2 bob plum", "v2 cy plum"]);
});

davitTest("another manager takes over from a leader that is killed, which then comes back", async () => {
  const leader = await leaderSeenBy(ann);
  const [witness] = machines.filter((machine) => machine !== leader);
  const stopWriting = keepWriting();
  await moreWrites();
  await leader.stop("SIGKILL");
  await expect.poll(async () => (await leaderSeenBy(witness)).name).not.toBe(leader.name);
  await moreWrites();
  await stopWriting();
  expect(await fetchText(witness.address, 8080)).toMatch(/^v2/);

  await leader.start();
  await expect
    .poll(
      async () =>
        (await nodesBy(leader)).filter(({ ManagerStatus }) => ManagerStatus.Reachability === "reachable").length,
    )
    .toBe(3);
  await converged(leader, "shop_web", 3);
});

davitTest("a machine that is cut off keeps its tasks and refuses writes, while the others replace them", async () => {
  const [{ NodeID, Status }] = await converged(ann, "shop_web", 3);
  const victim = machines.find(({ nodeId }) => nodeId === NodeID);
  const others = machines.filter((machine) => machine !== victim);
  const stopWriting = keepWriting();
  await moreWrites();
  await victim.cutOff();

  const refusal = await victim.api.post("/configs/create", { Name: "in-the-minority", Data: "eA==" });
  expect([refusal.status, refusal.body.message]).toEqual([
    503,
    expect.stringContaining("more than half of the managers"),
  ]);
  const elsewhere = async () =>
    (await tasksOf(others[0], "shop_web")).filter((task) => isServing(task) && task.NodeID !== NodeID).length;
  await expect.poll(elsewhere).toBe(3);
  await moreWrites();
  expect((await victim.inspect(Status.ContainerStatus.ContainerID)).State.Running).toBe(true);

  await victim.heal();
  await converged(victim, "shop_web", 3);
  await stopWriting();
});

davitTest("it ends with three replicas that every machine reaches, and no acknowledged write lost", async () => {
  const running = async () =>
    (await Promise.all(machines.map(({ api }) => ok(api.get("/containers/json"))))).flat().length;
  await expect.poll(running).toBe(3);
  const tasks = await converged(ann, "shop_web", 3);
  const nameOf = ({ NodeID }) => machines.find(({ nodeId }) => nodeId === NodeID).name;
  await expectAnswers(machines, tasks.map((task) => `v2 ${nameOf(task)} plum`).sort());
  for (const machine of machines) {
    const stored = new Set((await ok(machine.api.get("/configs"))).map(({ Spec }) => atob(Spec.Data)));
    expect(acknowledged.filter((name) => !stored.has(name))).toEqual([]);
    expect(stored.has("x")).toBe(false);
  }
});

davitTest("draining a machine moves its tasks, and removing the stack leaves nothing", async () => {
  const [{ NodeID }] = await converged(ann, "shop_web", 3);
  await change(cy, `/nodes/${NodeID}`, (spec) => Object.assign(spec, { Availability: "drain" }));
  await expect
    .poll(async () => (await converged(ann, "shop_web", 3)).some((task) => task.NodeID === NodeID))
    .toBe(false);

  await cy.docker("stack", "rm", "shop");
  for (const { api, address } of machines) {
    await expect.poll(() => ok(api.get("/containers/json?all=1"))).toEqual([]);
    await expect.poll(() => fetchText(address, 8080).catch(({ code }) => code)).toBe("ECONNREFUSED");
  }
});
