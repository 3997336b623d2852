import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { plan } from "../../../core/cluster/scheduler/plan.ts";
import { StateDraft } from "../../../core/cluster/state/draft.ts";
import { hasEnded, isUp } from "../../../core/cluster/state/queries.ts";
import { Simulation } from "../../support/swarm-simulation.ts";

const SECOND = 1e9;
const replicas = (Replicas) => ({ Mode: { Replicated: { Replicas } } });
const imageOf = (task) => task.spec.ContainerSpec.Image;
const setImage = (Image) => (spec) => Object.assign(spec.TaskTemplate.ContainerSpec, { Image });
const failIfBad = (task) => (imageOf(task) === "bad" ? "failed" : "running");
const perNode = (tasks) =>
  Object.fromEntries(
    Object.entries(Object.groupBy(tasks, ({ nodeId }) => nodeId)).map(([id, own]) => [id, own.length]),
  );

function swarmOf(...nodes) {
  const swarm = new Simulation();
  for (const node of nodes) swarm.addNode(...[node].flat());
  return swarm;
}

function running(swarm, settings) {
  const id = swarm.create(`service${swarm.state.services.size}`, settings);
  swarm.run();
  return id;
}

describe("placement", () => {
  test("spreads over each preference's values before it spreads over nodes", () => {
    const zone = (name) => ({ labels: { zone: name } });
    const swarm = swarmOf(["a", zone("east")], ["b", zone("east")], ["c", zone("west")]);
    const Placement = { Preferences: [{ Spread: { SpreadDescriptor: "node.labels.zone" } }] };
    expect(perNode(swarm.serving(running(swarm, { ...replicas(8), template: { Placement } })))).toEqual({
      a: 2,
      b: 2,
      c: 4,
    });
  });

  test.each([
    [{ Constraints: ["node.labels.disk == SSD"] }, { a: 4 }],
    [{ Constraints: ["node.labels.disk!=ssd", "node.role==worker"] }, { b: 4 }],
    [{ Constraints: ["node.labels.constructor==x"] }, {}],
    [{ Constraints: ["unknown!=x"] }, {}],
    [
      { Constraints: ["node.ip==192.0.2.0/24"], MaxReplicas: 1 },
      { a: 1, b: 1 },
    ],
    [{ Platforms: [{ OS: "linux", Architecture: "amd64" }] }, { a: 2, b: 2 }],
    [{ Platforms: [{ OS: "windows" }] }, {}],
  ])("%j", (Placement, expected) => {
    const swarm = swarmOf(["a", { labels: { disk: "ssd" } }], "b");
    expect(perNode(swarm.serving(running(swarm, { ...replicas(4), template: { Placement } })))).toEqual(expected);
  });

  test("a task that fits nowhere says why, and starts when there is room", () => {
    const swarm = swarmOf("a", "b");
    swarm.setNode("b", { Availability: "pause" });
    const id = running(swarm, { ...replicas(2), template: { Resources: { Reservations: { NanoCPUs: 3e9 } } } });
    expect(swarm.tasks(id).flatMap(({ status }) => status.Err ?? [])).toEqual([
      "no suitable node (insufficient resources on 1 node; not available for new tasks on 1 node)",
    ]);
    swarm.setNode("b", { Availability: "active" });
    swarm.run();
    expect(perNode(swarm.serving(id))).toEqual({ a: 1, b: 1 });
  });

  test("a host-mode port and a named resource each go to one task of a node", () => {
    const resources = ["x", "y"].map((Value) => ({ NamedResourceSpec: { Kind: "gpu", Value } }));
    const swarm = swarmOf(["a", { resources }], "b");
    const EndpointSpec = { Ports: [{ TargetPort: 80, PublishedPort: 80, PublishMode: "host" }] };
    expect(perNode(swarm.serving(running(swarm, { ...replicas(3), EndpointSpec })))).toEqual({ a: 1, b: 1 });
    const Reservations = { GenericResources: [{ DiscreteResourceSpec: { Kind: "gpu", Value: 1 } }] };
    const id = running(swarm, { ...replicas(3), template: { Resources: { Reservations } } });
    expect(swarm.serving(id).flatMap((task) => task.resources)).toEqual(resources);
  });

  test("a full network keeps tasks pending", () => {
    const swarm = new Simulation({ SubnetSize: 29 });
    swarm.addNode("a");
    const id = running(swarm, { ...replicas(4), EndpointSpec: { Ports: [{ TargetPort: 80 }] } });
    expect(swarm.tasks(id).map(({ status }) => status.Err ?? status.State)).toEqual([
      "running",
      "running",
      "running",
      "network ingress has no free address",
    ]);
  });
});

describe("modes", () => {
  test("scaling down keeps the nodes even", () => {
    const swarm = swarmOf("a");
    const id = running(swarm, replicas(3));
    swarm.addNode("b");
    for (const count of [4, 2]) {
      swarm.update(id, (spec) => Object.assign(spec, replicas(count)));
      swarm.run();
    }
    expect(perNode(swarm.tasks(id))).toEqual({ a: 1, b: 1 });
  });

  test("a global service follows the nodes", () => {
    const swarm = swarmOf("a", "b");
    const id = running(swarm, { Mode: { Global: {} } });
    swarm.addNode("c");
    swarm.setNode("a", { Availability: "drain" });
    swarm.setNode("b", { Availability: "pause" });
    swarm.run();
    expect(perNode(swarm.serving(id))).toEqual({ b: 1, c: 1 });
    swarm.setNode("a", { Availability: "active" });
    swarm.run();
    expect(perNode(swarm.serving(id))).toEqual({ a: 1, b: 1, c: 1 });
  });

  test("a job keeps to its concurrency, retries failures, and runs again when it is updated", () => {
    const swarm = swarmOf("a");
    const id = swarm.create("job", { Mode: { ReplicatedJob: { MaxConcurrent: 2, TotalCompletions: 5 } } });
    let [starts, most] = [0, 0];
    const watch = () => {
      most = Math.max(most, swarm.tasks().filter((task) => !hasEnded(task)).length);
    };
    swarm.run({ watch, outcome: () => (++starts === 3 ? "failed" : "complete") });
    expect([starts, most]).toEqual([6, 2]);
    swarm.update(id, () => {});
    swarm.run({ outcome: () => "complete" });
    expect(swarm.tasks().map(({ jobIteration, status }) => `${jobIteration} ${status.State}`)).toEqual(
      Array(5).fill("1 complete"),
    );
  });

  test("a global job runs once on each node", () => {
    const swarm = swarmOf("a", "b");
    swarm.create("job", { Mode: { GlobalJob: {} } });
    swarm.run({ outcome: () => "complete" });
    expect(perNode(swarm.tasks())).toEqual({ a: 1, b: 1 });
  });
});

describe("restarts", () => {
  test.each([
    [{ Condition: "none" }, "failed", 1],
    [{ Condition: "on-failure" }, "complete", 1],
    [{ MaxAttempts: 2 }, "complete", 3],
    [{ Delay: 25 * SECOND }, "failed", 3],
    [{ Delay: 25 * SECOND, MaxAttempts: 1, Window: 10 * SECOND }, "failed", 3],
  ])("with %j, a task that ends as %s starts %i times in a minute", (RestartPolicy, ending, expected) => {
    const swarm = swarmOf("a");
    swarm.create("web", { template: { RestartPolicy } });
    let starts = 0;
    swarm.run({ seconds: 60, outcome: () => ++starts && ending });
    expect(starts).toBe(expected);
  });

  test("history is cut to the swarm's limit", () => {
    const swarm = swarmOf("a");
    swarm.create("web");
    swarm.run({ outcome: () => "failed" });
    expect(swarm.tasks()).toHaveLength(5);
  });

  test("a lost node's tasks are replaced at once, and keep their addresses until they are orphaned", () => {
    const swarm = swarmOf("a", "b");
    const id = running(swarm, { ...replicas(2), EndpointSpec: { Ports: [{ TargetPort: 80 }] } });
    swarm.setNode("a", { State: "down" });
    swarm.run({ seconds: 0 });
    expect(perNode(swarm.serving(id))).toEqual({ b: 2 });
    expect(new Set(swarm.tasks().flatMap(({ addresses }) => Object.values(addresses))).size).toBe(3);
    swarm.run({ seconds: 25 * 3600 });
    expect(swarm.tasks().find(({ nodeId }) => nodeId === "a").status.State).toBe("orphaned");
  });
});

describe("updates", () => {
  test.each([
    ["stop-first", 4, 6],
    ["start-first", 6, 8],
  ])("%s has from %i to %i tasks running, and waits out its delay", (Order, least, most) => {
    const swarm = swarmOf("a", "b");
    const id = running(swarm, { ...replicas(6), UpdateConfig: { Parallelism: 2, Delay: 10 * SECOND, Order } });
    const [counts, began] = [[], swarm.now];
    swarm.update(id, setImage("v2"));
    swarm.run({ watch: () => counts.push(swarm.tasks().filter(({ status }) => status.State === "running").length) });
    expect([Math.min(...counts), Math.max(...counts)]).toEqual([least, most]);
    expect(swarm.serving(id).map(imageOf)).toEqual(Array(6).fill("v2"));
    expect(swarm.state.services.get(id).rollout).toMatchObject({ state: "completed", completedAt: began + 25_000 });
  });

  test("the next task waits until the last one runs", () => {
    const swarm = swarmOf("a");
    const id = running(swarm, replicas(3));
    swarm.update(id, setImage("v2"));
    swarm.run({ outcome: () => "starting" });
    expect(swarm.serving(id).map(imageOf)).toEqual(["v1", "v1"]);
  });

  test.each([
    [{ FailureAction: "pause" }, "paused", 3],
    [{ FailureAction: "pause", MaxFailureRatio: 0.5 }, "paused", 1],
    [{ FailureAction: "pause", Order: "start-first" }, "paused", 4],
    [{ FailureAction: "continue" }, "completed", 0],
    [{ FailureAction: "rollback" }, "rollback_completed", 4],
  ])("a failing update with %j ends %s with %i old tasks", (config, state, left) => {
    const swarm = swarmOf("a");
    const id = running(swarm, { ...replicas(4), UpdateConfig: { Parallelism: 1, ...config } });
    swarm.update(id, setImage("bad"));
    swarm.run({ outcome: failIfBad });
    expect([swarm.state.services.get(id).rollout.state, swarm.serving(id).map(imageOf)]).toEqual([
      state,
      Array(left).fill("v1"),
    ]);
  });

  test("a new constraint moves only the tasks that break it, one at a time", () => {
    const swarm = swarmOf("a", "b");
    const id = running(swarm, replicas(4));
    const staying = swarm.serving(id).filter(({ nodeId }) => nodeId === "a");
    swarm.update(id, (spec) => Object.assign(spec.TaskTemplate, { Placement: { Constraints: ["node.id==a"] } }));
    swarm.run({ watch: () => expect(swarm.serving(id).length).toBeGreaterThanOrEqual(3) });
    expect(perNode(swarm.serving(id))).toEqual({ a: 4 });
    expect(swarm.serving(id)).toEqual(expect.arrayContaining(staying));
  });
});

test("whatever happens, addresses stay unique, and the swarm ends as its services ask", async () => {
  const NODES = ["a", "b", "c"];
  const node = fc.constantFrom(...NODES);
  const step = fc.oneof(
    fc.tuple(
      fc.constant("node"),
      node,
      fc.constantFrom(
        { State: "down" },
        { State: "ready" },
        { Availability: "drain" },
        { Availability: "pause" },
        { Availability: "active" },
      ),
    ),
    fc.tuple(fc.constantFrom("scale", "image", "fail", "wait"), fc.nat(6)),
    fc.tuple(fc.constantFrom("plan", "plan half", "obey", "rollback")),
  );
  const property = fc.property(
    fc.array(step, { maxLength: 60, size: "max" }),
    fc.constantFrom("stop-first", "start-first"),
    (steps, Order) => {
      const swarm = swarmOf(...NODES);
      const UpdateConfig = { Parallelism: 2, Order, FailureAction: "continue" };
      const common = { UpdateConfig, RollbackConfig: UpdateConfig, EndpointSpec: { Ports: [{ TargetPort: 80 }] } };
      const ids = [
        swarm.create("web", { ...common, ...replicas(3) }),
        swarm.create("agent", { ...common, Mode: { Global: {} } }),
      ];
      const [web, agent] = ids;
      const watch = () => {
        const held = [
          ...swarm.tasks().flatMap((task) => (hasEnded(task) ? [] : Object.values(task.addresses))),
          ...swarm.state.attachments.values().map(({ address }) => address),
          ...swarm.state.services.values().flatMap(({ virtualAddresses }) => Object.values(virtualAddresses)),
        ];
        expect(new Set(held).size).toBe(held.length);
      };
      const actions = {
        node: (id, fields) => swarm.setNode(id, fields),
        scale: (count) => swarm.update(web, (spec) => Object.assign(spec, replicas(count))),
        image: (number) => swarm.update(ids[number % 2], setImage(`v${number}`)),
        rollback: () => swarm.state.services.get(web).previous && swarm.update(web, () => {}, { rollback: "previous" }),
        fail: (index) => swarm.serving()[index] && swarm.report(swarm.serving()[index], "failed"),
        wait: (seconds) => Object.assign(swarm, { now: swarm.now + seconds * 1000 }),
        plan: () => swarm.plan(),
        // A leader that dies between two transactions of one plan.
        "plan half": () => {
          const draft = swarm.draft();
          plan(draft);
          swarm.commit({ changes: draft.changes.slice(0, draft.changes.length / 2) });
        },
        obey: () => swarm.obey(),
      };
      for (const [action, ...values] of steps) {
        actions[action](...values);
        watch();
      }
      for (const id of NODES) swarm.setNode(id, { State: "ready", Availability: "active" });
      swarm.run({ watch });

      for (const [id, count] of [
        [web, swarm.state.services.get(web).spec.Mode.Replicated.Replicas],
        [agent, 3],
      ]) {
        const { spec } = swarm.state.services.get(id);
        const alive = swarm.tasks(id).filter((task) => !hasEnded(task) && isUp(swarm.state.nodes.get(task.nodeId)));
        expect(alive).toEqual(swarm.serving(id));
        expect(alive.map(imageOf)).toEqual(Array(count).fill(spec.TaskTemplate.ContainerSpec.Image));
        expect(new Set(alive.map(({ slot, nodeId }) => slot ?? nodeId)).size).toBe(count);
      }
    },
  );
  await fc.assert(property, { writeInitialRecords: 9, numRuns: Number(process.env.RUNS ?? 200) });
});

test("the scheduler changes nothing that it is given, and gives the same plan each time", () => {
  const swarm = swarmOf("a", "b");
  swarm.update(running(swarm, replicas(5)), setImage("v2"));
  const before = structuredClone(swarm.state);
  const [first, second] = [0, 0].map((serial) => {
    const draft = new StateDraft(swarm.state, swarm.now, () => `new${serial++}`);
    plan(draft);
    return draft.changes;
  });
  expect(first).not.toEqual([]);
  expect(second).toEqual(first);
  expect(swarm.state).toEqual(before);
});
