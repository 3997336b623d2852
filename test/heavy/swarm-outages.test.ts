import { cpSync } from "node:fs";
import { expect } from "vitest";
import { davitTest } from "../support/engine.ts";
import { until } from "../support/host.ts";
import { change, converged, fetchText, initSwarm, joinSwarm, LAN_IMAGE, ok, useMachines } from "../support/swarm.ts";

const machines = useMachines(["ann", "bob", "cy", "di"]);
const [ann, bob, cy, di] = machines;
const managers = [ann, bob, cy];
const WEB = ["sh", "-c", "trap 'exit 0' TERM; mkdir /www; echo hello > /www/index.html; httpd -f -h /www & wait"];

let tasks;
const idsOf = (list) => list.map(({ ID }) => ID);
const write = (machine, Name) =>
  until("a write", () => ok(machine.api.post("/configs/create", { Name: `${Name}-${Date.now()}`, Data: "eA==" })));

davitTest("managers and a worker can join at the same time", async () => {
  await initSwarm(ann);
  await Promise.all([joinSwarm(bob, ann, "Manager"), joinSwarm(cy, ann, "Manager"), joinSwarm(di, ann, "Worker")]);
  await ann.docker("network", "create", "-d", "overlay", "inner");
  const TaskTemplate = { ContainerSpec: { Image: LAN_IMAGE, Command: WEB }, Networks: [{ Target: "inner" }] };
  const EndpointSpec = { Ports: [{ TargetPort: 80, PublishedPort: 8080 }] };
  await ok(
    cy.api.post("/services/create", {
      Name: "web",
      TaskTemplate,
      EndpointSpec,
      Mode: { Replicated: { Replicas: 12 } },
    }),
  );
  tasks = await converged(bob, "web", 12);
});

davitTest("a leader that freezes and thaws undoes nothing that its successor did", async () => {
  ann.process.kill("SIGSTOP");
  await write(bob, "frozen");
  await change(bob, "/services/web", (spec) => Object.assign(spec.Mode.Replicated, { Replicas: 13 }));
  ann.process.kill("SIGCONT");
  await write(ann, "thawed");
  const after = await converged(ann, "web", 13);
  expect(idsOf(after)).toEqual(expect.arrayContaining(idsOf(tasks)));
  tasks = after;
});

davitTest("with every manager dead, a worker restarts and still has its ports and names", async () => {
  await Promise.all(machines.map((machine) => machine.stop("SIGKILL")));
  await di.start();
  await expect.poll(() => fetchText(di.address, 8080)).toBe("hello");
  const { ContainerID } = tasks.find(({ NodeID }) => NodeID === di.nodeId).Status.ContainerStatus;
  expect(
    await di.docker("exec", ContainerID, "sh", "-c", "printf 'GET / HTTP/1.0\\r\\n\\r\\n' | nc web 80 | tail -n1"),
  ).toBe("hello");
});

davitTest("the managers come back from that with the same tasks", async () => {
  await Promise.all(managers.map((machine) => machine.start()));
  await write(cy, "back");
  expect(idsOf(await converged(ann, "web", 13))).toEqual(idsOf(tasks));
  for (const { address } of machines)
    for (const _ of tasks) await expect.poll(() => fetchText(address, 8080)).toBe("hello");
});

davitTest("a dead manager is replaced by a promoted worker", async () => {
  await cy.stop("SIGKILL");
  await write(ann, "two");
  await ann.docker("node", "demote", cy.nodeId);
  await ann.docker("node", "rm", "--force", cy.nodeId);
  await ann.docker("node", "promote", di.nodeId);
  await write(di, "promoted");
  await ann.stop("SIGKILL");
  await write(di, "without-ann");
  await cy.start();
  await expect.poll(() => ok(cy.api.get("/containers/json"))).toEqual([]);
});

davitTest("a copy of a manager's folder brings the swarm back on another machine", async () => {
  await ok(cy.api.post("/swarm/leave?force=1"));
  await Promise.all([bob, cy, di].map((machine) => machine.stop()));
  cpSync(`${di.dataRoot}/swarm`, `${cy.dataRoot}/swarm`, { recursive: true });
  await cy.start();
  await initSwarm(cy, { ForceNewCluster: true });
  expect(cy.nodeId).toBe(di.nodeId);
  expect(await ok(cy.api.get("/services"))).toMatchObject([{ Spec: { Name: "web" } }]);
  await write(cy, "restored");
});
