import { get } from "node:http";
import { connect, createServer } from "node:net";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, beforeEach, expect } from "vitest";
import { filtersQuery } from "./api-client.ts";
import { Engine } from "./engine.ts";
import { run, until } from "./host.ts";
import { startHub } from "./hub.ts";

export const SECOND = 1e9;

const GATEWAY = "192.0.2.254";
/** busybox, as the machines of `useMachines` can pull it. */
export const LAN_IMAGE = `${GATEWAY}:5000/library/busybox`;

const ip = (line) => run("ip", line.split(" "));

/** Engines on machines of their own: network namespaces on one bridge, which this test's host is on too. */
export function useMachines(names, args = []) {
  const machines = names.map((name, index) => {
    const engine = new Engine({
      prefix: [
        "nsenter",
        `--net=/run/netns/${name}`,
        "unshare",
        "--uts",
        "sh",
        "-c",
        'hostname "$0" && exec "$@"',
        name,
      ],
      args: ["--insecure-registry", `${GATEWAY}:5000`, "--cgroup-parent", `/${name}`, ...args],
    });
    const plug = (state) => ip(`link set to-${name} ${state}`);
    return Object.assign(engine, {
      name,
      address: `192.0.2.${index + 1}`,
      cutOff: () => plug("nomaster"),
      heal: () => plug("master lan"),
    });
  });
  const registry = createServer((client) => {
    const upstream = connect(5000, "127.0.0.1").on("error", () => client.destroy());
    client
      .on("error", () => upstream.destroy())
      .pipe(upstream)
      .pipe(client);
  });

  beforeAll(async () => {
    for (const line of [
      "link add lan address 02:00:00:00:00:fe type bridge",
      `addr add ${GATEWAY}/24 dev lan`,
      "link set lan up",
    ])
      await ip(line);
    await startHub();
    registry.listen(5000, GATEWAY).unref();
    await Promise.all(
      machines.map(async (machine) => {
        const { name, address } = machine;
        await ip(`netns add ${name}`);
        await ip(`link add to-${name} up master lan type veth peer name eth0 netns ${name}`);
        for (const line of [`addr add ${address}/24 dev eth0`, "link set eth0 up", "link set lo up"])
          await ip(`-n ${name} ${line}`);
        await machine.start();
      }),
    );
  });
  beforeEach(({ onTestFailed }) =>
    onTestFailed(() => {
      for (const machine of machines) console.error(`log of ${machine.name}:\n${machine.log().slice(-4000)}`);
    }),
  );
  afterAll(() => {
    expect(machines.flatMap((machine) => machine.defects())).toEqual([]);
  });
  return machines;
}

/** The body of a reply that must be a success. */
export async function ok(request) {
  const { status, body, text } = await request;
  if (status >= 300) throw new Error(`answered ${status}: ${text}`);
  return body;
}

export async function initSwarm(machine, settings = {}) {
  machine.nodeId = await ok(
    machine.api.post("/swarm/init", {
      ListenAddr: "0.0.0.0:2377",
      AdvertiseAddr: machine.address ?? "127.0.0.1",
      ...settings,
    }),
  );
}

export async function joinSwarm(machine, manager, role) {
  const { JoinTokens } = await ok(manager.api.get("/swarm"));
  await ok(
    machine.api.post("/swarm/join", {
      ListenAddr: "0.0.0.0",
      RemoteAddrs: [manager.address],
      JoinToken: JoinTokens[role],
    }),
  );
  machine.nodeId = (await swarmInfo(machine)).NodeID;
}

export const swarmInfo = async (engine) => (await engine.api.get("/info")).body.Swarm;

export const tasksOf = (engine, service) => ok(engine.api.get(`/tasks?${filtersQuery({ service: [service] })}`));

export const isServing = (task) => task.DesiredState === "running" && task.Status.State === "running";

/** Waits until exactly `count` tasks serve and no other is alive, and gives them. */
export function converged(engine, service, count) {
  return until(`${count} tasks of ${service}`, async () => {
    const tasks = await tasksOf(engine, service);
    const alive = tasks.filter(({ Status }) => !["complete", "shutdown", "failed", "rejected"].includes(Status.State));
    if (alive.length === count && alive.every(isServing)) return alive;
    throw new Error(
      JSON.stringify(tasks.map(({ Slot, DesiredState, Status }) => [Slot, DesiredState, Status.State, Status.Err])),
    );
  });
}

/** Changes an object's spec as clients do: again, if someone else has changed the object meanwhile. */
export async function change(engine, path, edit, query = "") {
  for (;;) {
    const { Spec, Version } = await ok(engine.api.get(path));
    edit(Spec);
    const reply = await engine.api.post(`${path}/update?version=${Version.Index}${query}`, Spec);
    if (!reply.text.includes("update out of sequence")) return ok(reply);
  }
}

/** One request on a connection of its own. */
export function fetchText(host, port) {
  return new Promise((resolve, reject) => {
    get({ host, port, agent: false, signal: AbortSignal.timeout(15_000) }, (response) =>
      text(response).then(
        (body) => (response.statusCode === 200 ? resolve(body.trim()) : reject(new Error(body))),
        reject,
      ),
    ).on("error", reject);
  });
}
