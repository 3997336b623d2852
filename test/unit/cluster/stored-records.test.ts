import { describe, expect, onTestFinished, test } from "vitest";
import { authorize } from "../../../core/cluster/manager/access.ts";
import { EtcdMembership } from "../../../core/cluster/manager/etcd-membership.ts";
import { decodeIdentity, encodeIdentity } from "../../../core/cluster/membership/identity-file.ts";
import { newKey, seal } from "../../../core/cluster/security/sealing.ts";
import { keyIn, newUnlockKey } from "../../../core/cluster/security/tokens.ts";
import { decodeRecord, encodeRecord } from "../../../core/cluster/state/codec.ts";
import { StateReplica } from "../../../core/cluster/state/replica.ts";
import { Simulation } from "../../support/swarm-simulation.ts";

describe("the identity file", () => {
  const papers = {
    nodeId: "n",
    clusterId: "c",
    tls: { ca: "ca", cert: "cert", key: "key" },
    addresses: { listen: "0.0.0.0:2377", advertise: "192.0.2.1:2377", data: "192.0.2.1" },
    managers: [{ nodeId: "n", address: "192.0.2.1:2377", publicKey: "p", seat: "ab" }],
    office: { seat: "ab", dataKey: "k", raft: { ElectionTick: 10 }, external: false },
  };

  test("is read and written as format 1 spells it", () => {
    const credentials = decodeIdentity("node.json", JSON.stringify({ format: 1, papers }));
    expect(credentials.managerState).toMatchObject({ etcdName: "ab", dataKey: "k" });
    expect(JSON.parse(encodeIdentity(credentials))).toEqual({ format: 1, papers });
  });

  test("opens only with its key while it is locked", () => {
    const unlockKey = newUnlockKey();
    const sealed = seal(keyIn(unlockKey), "node identity", JSON.stringify({ ...papers, unlockKey })).toString("base64");
    const text = JSON.stringify({ format: 1, sealed });
    expect(decodeIdentity("node.json", text)).toBeUndefined();
    expect(() => decodeIdentity("node.json", text, newUnlockKey())).toThrow("invalid key");
    expect(decodeIdentity("node.json", text, unlockKey).managerState.etcdName).toBe("ab");
  });

  test.each([
    [{ format: 1, papers: { ...papers, tls: { ca: "ca" } } }, /node.json is damaged: papers.tls.cert/],
    [{ format: 1 }, /node.json is damaged: papers/],
    [{ format: 2 }, /has format 2/],
  ])("is refused with the reason (%#)", (file, reason) => {
    expect(() => decodeIdentity("node.json", JSON.stringify(file))).toThrow(reason);
  });
});

/** Two nodes that each run one task of a service with a published port. */
function runningSwarm() {
  const swarm = new Simulation();
  for (const id of ["a", "b"]) swarm.addNode(id);
  const service = swarm.create("web", {
    Mode: { Replicated: { Replicas: 2 } },
    EndpointSpec: { Ports: [{ TargetPort: 80 }] },
  });
  swarm.run();
  return { swarm, service };
}

function damage({ state }, kind, id) {
  state[kind].delete(id);
  state.damaged.set(id, kind);
}

test("a node's record is read and written as format 1 spells it", () => {
  const { version, info, etcdName: _, ...rest } = runningSwarm().swarm.state.nodes.get("a");
  const stored = { ...rest, facts: info, seat: "ab" };
  const node = decodeRecord("nodes", JSON.stringify(stored), version);
  expect(node).toEqual({ ...rest, version, info, etcdName: "ab" });
  expect(JSON.parse(encodeRecord(node))).toEqual(stored);
});

test("a replica names and skips what it cannot read, as it loads and as it watches", async () => {
  const dataKey = newKey();
  const entry = (name, spec, key = dataKey) => {
    const record = { id: name.split("/")[1], createdAt: 1, updatedAt: 1, spec };
    return { key: `/${name}`, modRevision: 1n, value: seal(key, name, JSON.stringify(record)) };
  };
  const sound = { Name: "x", Labels: {} };
  const etcd = {
    call: async () => ({
      header: { revision: 1n },
      kvs: [entry("configs/a", { Name: 7 }), entry("configs/b", sound), entry("configs/c", sound, newKey())],
    }),
    async *stream() {
      const kvs = [entry("configs/d", null), entry("configs/a", sound), { key: "/clock", modRevision: 2n }];
      yield { events: kvs.map((kv) => ({ kv })) };
      await new Promise(() => {});
    },
  };
  const [errors, stopping] = [[], new AbortController()];
  onTestFinished(() => stopping.abort());
  const log = { error: (fields) => errors.push(fields) };
  const replica = new StateReplica({ etcd, prefix: "/", dataKey }, () => {}, stopping.signal, log);
  await replica.reach(2);

  expect([...replica.state.configs.keys()]).toEqual(["b", "a"]);
  expect([...replica.state.damaged.keys()]).toEqual(["c", "d"]);
  expect(errors).toMatchObject([
    { key: "configs/a", reason: expect.stringContaining("spec.Name") },
    { key: "configs/c" },
    { key: "configs/d" },
  ]);
});

describe("a damaged record does not pass for a removed one", () => {
  test("a service keeps its tasks and their nodes' addresses", () => {
    const { swarm, service } = runningSwarm();
    damage(swarm, "services", service);
    expect(swarm.plan()).toBe(0);
    expect(swarm.serving(service)).toHaveLength(2);
  });

  test("a node keeps its tasks and addresses, and is not told that it was removed", () => {
    const { swarm } = runningSwarm();
    const owned = () => [...swarm.tasks(), ...swarm.state.attachments.values()].filter(({ nodeId }) => nodeId === "a");
    const before = owned();
    damage(swarm, "nodes", "a");
    swarm.run();
    expect(before).toHaveLength(2);
    expect(owned()).toEqual(before);
    expect(() => authorize(swarm.state, { nodeId: "a", publicKey: "a" }, "node")).toThrow("is damaged");
  });

  test("a manager keeps its etcd member", async () => {
    const { swarm } = runningSwarm();
    const calls = [];
    const etcd = {
      async call({ name }) {
        calls.push(name);
        return { members: [{ id: 1n, peerUrls: ["unix://ab:0"] }] };
      },
    };
    const membership = new EtcdMembership(etcd, { state: swarm.state, catchUp() {} }, swarm);
    damage(swarm, "nodes", "a");
    await membership.reconcile();
    expect(calls).not.toContain("MemberRemove");
    swarm.state.damaged.clear();
    await membership.reconcile();
    expect(calls).toContain("MemberRemove");
  });
});
