import { expect, test } from "vitest";
import { decode } from "#core/api/decode";
import { SwarmSpec } from "#core/api/swarm";
import { createNetwork } from "../../../core/cluster/commands/networks.ts";
import { createFile } from "../../../core/cluster/commands/secrets-and-configs.ts";
import { updateSwarm } from "../../../core/cluster/commands/swarm.ts";
import { Assignments } from "../../../core/cluster/manager/assignments.ts";
import { attach } from "../../../core/cluster/manager/node-requests.ts";
import { chooseAddresses } from "../../../core/cluster/membership/endpoints.ts";
import { fingerprintOf, ingressOf } from "../../../core/cluster/state/queries.ts";
import { swarmOf } from "../../../core/cluster/state/records.ts";
import { fileTemplate } from "../../../core/cluster/templates.ts";
import { serviceView } from "../../../core/cluster/views/objects.ts";
import { Simulation } from "../../support/swarm-simulation.ts";

const withPorts = (...Ports) => ({ EndpointSpec: { Ports } });

test("a fingerprint stays the same from release to release, or an upgrade would replace every task", () => {
  const swarm = new Simulation();
  const id = swarm.create("web", withPorts({ TargetPort: 80 }));
  expect(fingerprintOf(swarm.state.services.get(id))).toBe("5bIL2FtcYmOYZZDz-1BtO-");
});

test("filled-in defaults and another order of mounts are no change, but an argument is", () => {
  const swarm = new Simulation();
  const Mounts = ["/b", "/a"].map((Target) => ({ Type: "tmpfs", Target }));
  const service = swarm.state.services.get(
    swarm.create("web", { template: { ContainerSpec: { Image: "v1", Mounts } } }),
  );
  const spec = structuredClone(serviceView(swarm.state, service, true).Spec);
  spec.TaskTemplate.ContainerSpec.Mounts.reverse();
  expect(fingerprintOf({ spec })).toBe(fingerprintOf(service));
  spec.TaskTemplate.ContainerSpec.Args = [""];
  expect(fingerprintOf({ spec })).not.toBe(fingerprintOf(service));
});

test("chosen ports stay through updates, and a taken one is refused", () => {
  const swarm = new Simulation();
  const id = swarm.create("web", withPorts({ TargetPort: 80 }));
  swarm.update(id, (spec) => spec.EndpointSpec.Ports.unshift({ TargetPort: 81 }));
  expect(swarm.state.services.get(id).ports.map(({ PublishedPort }) => PublishedPort)).toEqual([30001, 30000]);
  expect(() => swarm.create("other", withPorts({ TargetPort: 1, PublishedPort: 30000, PublishMode: "host" }))).toThrow(
    "already in use by service 'web'",
  );
  expect(() => swarm.create("WEB")).toThrow("already exists");
  expect(() => swarm.update(id, (spec) => Object.assign(spec, { Mode: { Global: {} } }))).toThrow("mode change");
});

test.each([
  [{ Name: "../a", Data: "eA==" }, "invalid name"],
  [{ Name: "a", Data: `${"\n".repeat(1e6)}!` }, "not in base64"],
  [{ Name: "a", Data: btoa('{{\\"'.repeat(1e5)), Templating: { Name: "golang" } }, "not closed"],
  [{ Name: "a", Data: btoa("x".repeat(512_000)) }, "less than 512000 bytes"],
  [{ Name: "a", Data: "eA==", Driver: { Name: "vault" } }, "secret drivers"],
  [{ Name: "a", Data: btoa("{{ if .Task.Slot }}"), Templating: { Name: "golang" } }, "if is not a supported"],
])("bad secret %# is refused", (spec, message) => {
  expect(() => createFile(new Simulation().draft(), { kind: "secrets", spec })).toThrow(message);
});

test("a swarm's settings that an update leaves out keep their values", () => {
  const swarm = new Simulation({ Spec: { Raft: { SnapshotInterval: 7 } } });
  const spec = decode(SwarmSpec, { Orchestration: { TaskHistoryRetentionLimit: 0 } });
  const flags = { rotateWorkerToken: false, rotateManagerToken: false, rotateManagerUnlockKey: false };
  swarm.change((draft) => updateSwarm(draft, { version: swarmOf(swarm.state).version, spec, ...flags }));
  expect(swarmOf(swarm.state).spec).toMatchObject({
    Raft: { SnapshotInterval: 7 },
    Orchestration: { TaskHistoryRetentionLimit: 0 },
  });
});

test("rotating a join token with an empty body leaves autolock on", () => {
  const swarm = new Simulation({ AutoLockManagers: true });
  const { version, unlockKey } = swarmOf(swarm.state);
  swarm.change((draft) => updateSwarm(draft, { version, spec: decode(SwarmSpec, {}), rotateWorkerToken: true }));
  expect(swarmOf(swarm.state)).toMatchObject({ unlockKey, spec: { EncryptionConfig: { AutoLockManagers: true } } });
});

test("an attached container cannot take the names of a service that has no task", () => {
  const swarm = new Simulation();
  swarm.addNode("a");
  const spec = {
    ...ingressOf(swarm.state).spec,
    name: "inner",
    ingress: false,
    attachable: true,
    options: {},
    ipam: { driver: "default", options: null, requests: [] },
  };
  swarm.change((draft) => createNetwork(draft, { spec }));
  swarm.create("db", { template: { Networks: [{ Target: "inner" }] }, EndpointSpec: { Mode: "dnsrr" } });
  swarm.change((draft) => attach(draft, "a", { network: "inner", containerId: "c", names: ["DB", "tasks.db", "own"] }));
  swarm.plan();
  expect(new Assignments(swarm.state).of("a", []).networks[0].names.map(([name]) => name)).toEqual(["own"]);
});

test("a template reads labels, trims, and leaves other braces alone", () => {
  const context = { service: { labels: { "a.b": "x", c: "y" } } };
  expect(
    fileTemplate("t", '{"k": {\n {{- index .Service.Labels "a.b" | upper -}} \n{{.Service.Labels.c}} }}')(context),
  ).toBe('{"k": {Xy }}');
});

test.each([
  ["0.0.0.0:4000", "192.0.2.1", { listen: "0.0.0.0:4000", advertise: "192.0.2.1:4000", data: "192.0.2.1" }],
  ["lo", "", { listen: "127.0.0.1:2377", advertise: "127.0.0.1:2377", data: "127.0.0.1" }],
  ["", "2001:db8::1", { listen: "[::]:2377", advertise: "[2001:db8::1]:2377", data: "2001:db8::1" }],
  ["", "0.0.0.0", "non-zero"],
  ["", "example.org", "IP address or network interface"],
  [":70000", "", "the port must be"],
])("listening on %j and advertising %j", (ListenAddr, AdvertiseAddr, expected) => {
  const choose = () => chooseAddresses({ ListenAddr, AdvertiseAddr, DataPathAddr: "" }, undefined);
  if (typeof expected === "string") expect(choose).toThrow(expected);
  else expect(choose()).toEqual(expected);
});
