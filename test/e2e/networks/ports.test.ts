import { once } from "node:events";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { beforeAll, expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, until } from "../../support/host.ts";
import { host, LAN, makeLan, namespaceOf, refusal, start } from "./namespaces.ts";

const engine = useEngine({ args: ["-H", "tcp://127.0.0.1:2375"] });
let lan;
beforeAll(async () => {
  lan = await makeLan();
});

test("a published port answers the LAN, 127.0.0.1 and ::1, over TCP and UDP, and sees who is calling", async () => {
  const web = await start(engine, "-p", "8080:80", "-p", "8080:80/udp", "--expose", "81");
  const everywhere = [
    { HostIp: "0.0.0.0", HostPort: "8080" },
    { HostIp: "::", HostPort: "8080" },
  ];
  expect(web.settings.Ports).toEqual({ "80/tcp": everywhere, "80/udp": everywhere, "81/tcp": null });
  for (const transport of ["tcp", "udp"]) {
    web.serve(transport, 80);
    expect(await lan.ask(LAN.host, 8080, transport)).toBe(LAN.peer);
    expect(await host.ask(LAN.host, 8080, transport)).toBe(LAN.host);
    expect(await host.ask("127.0.0.1", 8080, transport)).toBe(web.settings.Gateway);
    expect(await host.ask("::1", 8080, transport)).toBe(web.settings.Gateway);
    expect(await lan.ask(LAN.host6, 8080, transport)).toBe(web.settings.Gateway);
  }
});

test("a connection through ::1 carries megabytes both ways and a half-close", async () => {
  await engine.docker("run", "-d", "-p", "8081:80", "busybox", "nc", "-ll", "-p", "80", "-e", "cat");
  await until("the echo server", async () => (await host.ask("::1", 8081)) === "hello");
  const sent = Buffer.alloc(4 << 20, "relay");
  const socket = connect(8081, "::1").end(sent);
  expect((await buffer(socket)).equals(sent)).toBe(true);
});

test("outgoing traffic leaves with the host's address", async () => {
  lan.serve("tcp", 7000);
  expect(await (await start(engine)).ask(LAN.peer, 7000)).toBe(LAN.host);
});

test.each([0, 1])(
  "containers reach a published port by the host's address (bridge-nf-call-iptables=%i)",
  async (on) => {
    await run("sysctl", ["-w", `net.bridge.bridge-nf-call-iptables=${on}`]);
    await engine.docker("network", "create", `apart${on}`);
    const all = await Promise.all([start(engine, "-p", "80"), start(engine), start(engine, "--network", `apart${on}`)]);
    const [web, neighbour] = all;
    web.serve("tcp", 80);
    for (const client of all) expect(await client.ask(LAN.host, web.hostPort("80/tcp"))).toBe(web.settings.Gateway);
    expect(await neighbour.ask(web.ip, 80)).toBe(neighbour.ip);
  },
);

test("-P, a range to choose from and a chosen address", async () => {
  const flags = ["-P", "--expose", "70", "-p", "9100-9101:80", "-p", `${LAN.host}:9200:90`, "-p", "[::1]:9300:90"];
  const first = await start(engine, ...flags);
  const second = await start(engine, "-p", "9100-9101:80", "-p", "127.0.0.1:9200:90");
  expect([first.hostPort("80/tcp"), second.hostPort("80/tcp")]).toEqual([9100, 9101]);
  expect(await refusal(engine, "run", "-p", "9100-9101:80", "busybox", "true")).toMatch(/allocated/);

  for (const port of [70, 90]) first.serve("tcp", port, { reply: () => `first ${port}` });
  second.serve("tcp", 90, { reply: () => "second" });
  expect(first.hostPort("70/tcp")).toBeGreaterThanOrEqual(32768);
  expect(await lan.ask(LAN.host, first.hostPort("70/tcp"))).toBe("first 70");
  expect(await lan.ask(LAN.host, 9200)).toBe("first 90");
  expect(await host.ask("::1", 9300)).toBe("first 90");
  expect(await host.ask("127.0.0.1", 9200)).toBe("second");
});

test("the bindings of a port have one order, whatever that of the flags", async () => {
  const flags = ["127.0.0.1::80", "127.0.0.1:7002:80", "[::1]:7001:80", "127.0.0.1:7001:80"].map(
    (each) => `-p=${each}`,
  );
  const { id } = await start(engine, ...flags);
  const bindings = (await engine.inspect(id)).NetworkSettings.Ports["80/tcp"];
  expect(bindings.map(({ HostIp, HostPort }) => `${HostIp} ${HostPort}`)).toEqual([
    "127.0.0.1 7001",
    "::1 7001",
    "127.0.0.1 7002",
    expect.stringMatching(/ \d{5}$/),
  ]);
});

test("IPv4 comes first also where IPv6 is routed", async () => {
  await engine.docker(
    "network",
    "create",
    "--ipv6",
    "-o",
    "com.docker.network.bridge.gateway_mode_ipv6=routed",
    "mixed",
  );
  const { id } = await start(engine, "--network=mixed", "-p=7003:80");
  expect((await engine.inspect(id)).NetworkSettings.Ports["80/tcp"]).toEqual([
    { HostIp: "0.0.0.0", HostPort: "7003" },
    { HostIp: "::", HostPort: "" },
  ]);
});

test("a port that a container, the host or the API has is refused, and nothing is kept", async () => {
  const holder = await start(engine, "-p", "9400:80");
  const stop = host.serve("tcp", 9401);
  const attempt = (port) => refusal(engine, "run", "-p", "9402:81", "-p", `${port}:80`, "busybox", "true");
  expect(await attempt(9400)).toMatch(/Bind for (0.0.0.0|::):9400 failed: port is already allocated/);
  expect(await attempt(9401)).toContain("address already in use");
  expect(await attempt(2375)).toMatch(/port is already allocated|address already in use/);
  expect(() => host.serve("tcp", 9400)).toThrow(/address already in use/);
  stop();

  await engine.docker("stop", holder.id);
  expect((await engine.inspect(holder.id)).NetworkSettings).toMatchObject({ Ports: {}, IPAddress: "" });
  const heir = await start(engine, "-p", "9400-9402:80-82");
  heir.serve("tcp", 80, { reply: () => "heir" });
  expect(await lan.ask(LAN.host, 9400)).toBe("heir");
});

test("a UDP sender that never pauses reaches each new holder of the port", async () => {
  const sender = lan.udpSocket();
  const sending = setInterval(() => sender.send("hello", 9500, LAN.host), 5);
  try {
    for (const name of ["first", "second"]) {
      const server = await start(engine, "-p", "9500:53/udp");
      const stop = server.serve("udp", 53, { reply: () => name });
      await until(`a reply from the ${name}`, async () => `${(await once(sender, "message"))[0]}` === name);
      stop();
      await engine.docker("rm", "-f", server.id);
      // The next holder gets another address.
      await start(engine);
    }
  } finally {
    clearInterval(sending);
    sender.close();
  }
});

test("IPv6 clients keep their address on a network that has IPv6", async () => {
  await engine.docker("network", "create", "--ipv6", "dual");
  const web = await start(engine, "--network", "dual", "-p", "9600:80");
  web.serve("tcp", 80, { address: "::" });
  lan.serve("tcp", 7006, { address: "::" });
  expect(await lan.ask(LAN.host6, 9600)).toBe(LAN.peer6);
  expect(await host.ask("::1", 9600)).toBe(web.settings.Networks.dual.IPv6Gateway);
  expect(await web.ask(LAN.peer6, 7006)).toBe(LAN.host6);
});

davitTest("a thousand ports need no process, and keep their numbers when the container changes networks", async () => {
  const processes = async () => (await run("ps", ["-e", "--no-headers"])).split("\n").length;
  const before = await processes();
  const many = await start(engine, "-p", "20000-20999:30000-30999", "-p", "80");
  expect((await processes()) - before).toBeLessThan(10);
  many.serve("tcp", 30999);
  expect(await lan.ask(LAN.host, 20999)).toBe(LAN.peer);

  await engine.docker("network", "create", "elsewhere");
  await engine.docker("network", "connect", "elsewhere", many.id);
  await engine.docker("network", "disconnect", "bridge", many.id);
  expect((await namespaceOf(engine, many.id)).settings.Ports).toEqual(many.settings.Ports);
  expect(await lan.ask(LAN.host, 20999)).toBe(LAN.peer);
});

davitTest("a binding is published even when its port is not exposed", async () => {
  const web = await namespaceOf(engine, await engine.run(SLEEPER, { PortBindings: { 80: [{ HostPort: "9700" }] } }));
  web.serve("tcp", 80);
  expect(await lan.ask(LAN.host, 9700)).toBe(LAN.peer);
});
