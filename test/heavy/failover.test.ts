import { expect } from "vitest";
import { davitTest } from "../support/engine.ts";
import { until } from "../support/host.ts";
import { initSwarm, joinSwarm, ok, useMachines } from "../support/swarm.ts";

const ROUNDS = 5;
const machines = useMachines(["ann", "bob", "cy"]);

davitTest("prints the time from killing the leader to the next acknowledged write", { timeout: 600_000 }, async () => {
  const [first, ...rest] = machines;
  await initSwarm(first);
  for (const machine of rest) await joinSwarm(machine, first, "Manager");

  const seconds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const leader = await until("three managers", async () => {
      const nodes = (await Promise.all(machines.map(({ api }) => ok(api.get("/nodes")))))[0];
      const leaderId = nodes.find(({ ManagerStatus }) => ManagerStatus.Leader)?.ID;
      return (
        nodes.every(({ ManagerStatus }) => ManagerStatus.Reachability === "reachable") &&
        machines.find(({ nodeId }) => nodeId === leaderId)
      );
    });
    const { api } = machines.find((machine) => machine !== leader);
    const killedAt = performance.now();
    await leader.stop("SIGKILL");
    // One request: a manager holds a write until there is a leader to take it.
    expect((await api.post("/configs/create", { Name: `round-${round}`, Data: "eA==" })).status).toBe(201);
    seconds.push(((performance.now() - killedAt) / 1000).toFixed(1));
    await leader.start();
  }
  console.log(`failover in seconds: ${seconds.sort((a, b) => a - b).join(", ")}`);
});
