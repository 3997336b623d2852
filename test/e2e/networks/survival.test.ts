import { readdirSync } from "node:fs";
import { beforeAll, expect } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, until } from "../../support/host.ts";
import { host, LAN, makeLan, namespaceOf, refusal, start } from "./namespaces.ts";

const engine = useEngine();
const { api } = engine;
let lan;
beforeAll(async () => {
  lan = await makeLan();
});

/** What networks have put in the kernel and on the exec root. */
async function traces() {
  return {
    links: (await run("ip", ["-o", "link"])).match(/^\d+: [^:@]+/gm).map((line) => line.split(" ")[1]),
    rules: await run("nft", ["list", "ruleset"]),
    files: ["netns", "sandboxes"].flatMap((folder) => readdirSync(`${engine.execRoot}/${folder}`)),
  };
}

async function removeEverything() {
  for (const { Id } of (await api.get("/containers/json?all=1")).body) await api.delete(`/containers/${Id}?force=1`);
  await api.post("/networks/prune");
}

davitTest("ports answer while the daemon is dead, and the next one carries on where it left off", async () => {
  const clean = await traces();
  await engine.docker("network", "create", "shop");
  const web = await start(engine, "--name", "web", "--network", "shop", "-p", "8080:80", "-p", "80/udp");
  const client = await start(engine, "--name", "client");
  await engine.docker("network", "connect", "--alias", "buyer", "shop", "client");
  const doomed = await start(engine, "--network", "shop", "-p", "8081:80");
  const stops = ["tcp", "udp"].map((transport) => web.serve(transport, 80));
  const before = await Promise.all(["web", "client"].map((name) => engine.inspect(name)));

  const { State } = await engine.inspect(doomed.id);
  await engine.stop("SIGKILL");
  process.kill(State.Pid, "SIGKILL");
  expect(await lan.ask(LAN.host, 8080)).toBe(LAN.peer);
  expect(await lan.ask(LAN.host, web.hostPort("80/udp"), "udp")).toBe(LAN.peer);
  expect(await host.ask("127.0.0.1", 8080)).toBeTruthy();

  await engine.start();
  for (const { Id, NetworkSettings } of before)
    expect((await engine.inspect(Id)).NetworkSettings).toEqual(NetworkSettings);
  for (const transport of ["udp", "tcp"]) expect(await client.resolve("web", "A", { transport })).toEqual([web.ip]);
  expect(await web.resolve("buyer")).toHaveLength(1);
  expect(await lan.ask(LAN.host, 8080)).toBe(LAN.peer);
  expect(await host.ask("::1", 8080)).toBeTruthy();
  expect(await refusal(engine, "run", "-p", "8080:80", "busybox", "true")).toContain("port is already allocated");
  await engine.docker("wait", doomed.id);
  expect((await start(engine, "--network", "shop", "-p", "8081:80")).ip).toBe(doomed.ip);

  await engine.docker("network", "disconnect", "shop", "client");
  for (const stop of stops) stop();
  await removeEverything();
  await expect.poll(traces).toEqual(clean);
});

davitTest("kills in the middle of network changes lose nothing acknowledged and leak nothing", async () => {
  const clean = await traces();
  const anchor = await engine.run(SLEEPER, { PortBindings: { "80/tcp": [{ HostPort: "8090" }] } });
  const stop = (await namespaceOf(engine, anchor)).serve("tcp", 80);
  const created = new Set();

  for (const stepsBeforeKill of [3, 8, 14]) {
    let steps = 0;
    const step = async (method, path, body) => {
      const reply = await api.send(method, path, body);
      if (++steps === stepsBeforeKill) engine.stop("SIGKILL");
      return reply.body;
    };
    const churn = async (_, lane) => {
      for (let round = 0; ; round++) {
        const Name = `net-${stepsBeforeKill}-${lane}-${round}`;
        await step("POST", "/networks/create", { Name });
        created.add(Name);
        await step("POST", `/networks/${Name}/connect`, { Container: anchor });
        const HostConfig = { NetworkMode: Name, PortBindings: { "80/tcp": [{}] } };
        const { Id } = await step("POST", "/containers/create", { Image: "busybox", Cmd: SLEEPER, HostConfig });
        await step("POST", `/containers/${Id}/start`);
        await step("POST", `/networks/${Name}/disconnect`, { Container: anchor });
      }
    };
    await Promise.allSettled(Array.from({ length: 3 }, churn));
    await engine.exited;
    await engine.start();

    expect((await api.get("/networks")).body.map(({ Name }) => Name)).toEqual(expect.arrayContaining([...created]));
    const place = await namespaceOf(engine, anchor);
    const recorded = Object.values(place.settings.Networks).map(({ IPAddress }) => IPAddress);
    const actual = async () => (await place.run("ip", "-4", "-o", "address")).match(/(?<=inet )(?!127)[\d.]+/g).sort();
    await expect.poll(actual).toEqual(recorded.sort());
    expect(await lan.ask(LAN.host, 8090)).toBe(LAN.peer);
  }
  stop();
  await removeEverything();
  await expect.poll(traces).toEqual(clean);
});

davitTest("after a reboot, networks come back with their IDs, and containers with their endpoints", async () => {
  await engine.docker(
    "network",
    "create",
    "--subnet",
    "10.80.0.0/24",
    "-o",
    "com.docker.network.bridge.name=kept0",
    "kept",
  );
  const flags = ["--network", "kept", "--ip", "10.80.0.9", "--network-alias", "steady", "--restart", "always"];
  const { id } = await start(engine, ...flags, "-p", "8100:80");
  const networks = async () => (await api.get("/networks")).body.sort((a, b) => a.Name.localeCompare(b.Name));
  const before = await networks();
  await engine.stop();
  await run("nft", ["flush", "ruleset"]);
  for (const bridge of ["kept0", "davit0"]) await run("ip", ["link", "delete", bridge]);

  await engine.start();
  expect(await networks()).toEqual(before);
  await until("the restart", async () => (await engine.inspect(id)).State.Status === "running");
  const place = await namespaceOf(engine, id);
  place.serve("tcp", 80);
  expect(await place.resolve("steady")).toEqual(["10.80.0.9"]);
  expect(await lan.ask(LAN.host, 8100)).toBe(LAN.peer);
});
