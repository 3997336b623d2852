// `node test/bench/scheduler.ts`: the scheduler's time for 1,000 simulated nodes and 30,000 tasks.
import { plan } from "../../core/cluster/scheduler/plan.ts";
import { Simulation } from "../support/swarm-simulation.ts";

const [NODES, SERVICES, REPLICAS, ROUNDS] = [1000, 100, 300, 5];

function build() {
  const swarm = new Simulation({ SubnetSize: 16 });
  for (let node = 0; node < NODES; node++) swarm.addNode(`node${node}`, { labels: { zone: `${node % 10}` }, cpus: 16 });
  const template = {
    Resources: { Reservations: { NanoCPUs: 0.25e9, MemoryBytes: 256e6 } },
    Placement: {
      Constraints: ["node.role==worker"],
      Preferences: [{ Spread: { SpreadDescriptor: "node.labels.zone" } }],
    },
  };
  const rest = { Mode: { Replicated: { Replicas: REPLICAS } }, EndpointSpec: { Ports: [{ TargetPort: 80 }] } };
  for (let service = 0; service < SERVICES; service++) swarm.create(`service${service}`, { template, ...rest });
  return swarm;
}

const times = new Map();
function measure(name, swarm) {
  const [draft, began, cpuBefore] = [swarm.draft(), performance.now(), process.threadCpuUsage()];
  plan(draft);
  const { user, system } = process.threadCpuUsage(cpuBefore);
  times.set(name, [...(times.get(name) ?? []), { wall: performance.now() - began, cpu: (user + system) / 1000 }]);
  swarm.commit(draft);
  swarm.obey();
  if (swarm.serving().length !== SERVICES * REPLICAS) throw new Error(`${name}: ${swarm.serving().length} tasks run`);
}

for (let round = 0; round < ROUNDS; round++) {
  const swarm = build();
  measure("create and place every task", swarm);
  measure("find nothing to do", swarm);
  for (let node = 0; node < NODES / 10; node++) swarm.setNode(`node${node}`, { State: "down" });
  measure("replace the tasks of 100 lost nodes", swarm);
}
const median = (runs, key) => Math.round(runs.map((run) => run[key]).sort((a, b) => a - b)[ROUNDS >> 1]);
for (const [name, runs] of times) console.log(`${name}: ${median(runs, "wall")} ms (${median(runs, "cpu")} ms of CPU)`);
