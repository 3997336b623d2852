import { beforeAll, expect, test } from "vitest";
import { davitTest, ENGINE, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { host, LAN, makeLan, start } from "./namespaces.ts";

const engine = useEngine({ args: ["--icc=false"] });
const option = (setting) => ["-o", `com.docker.network.bridge.${setting}`];
let lan;
beforeAll(async () => {
  lan = await makeLan();
  lan.serve("tcp", 7000);
});

/** A new network with a container that answers on port 80. */
async function serverOn(network, networkFlags = [], ...flags) {
  await engine.docker("network", "create", ...networkFlags, network);
  const server = await start(engine, "--network", network, ...flags);
  for (const transport of ["tcp", "udp"]) server.serve(transport, 80);
  return server;
}

const allOf = async (...checks) => expect(await Promise.all(checks)).toEqual(checks.map(() => true));

test("networks cannot reach each other, not even at a published port", async () => {
  const [red, blue] = await Promise.all([serverOn("red"), serverOn("blue", [], "-p", "80")]);
  const [friend, outsider] = await Promise.all([start(engine, "--network", "red"), start(engine)]);
  expect(await friend.ask(red.ip, 80)).toBe(friend.ip);
  await allOf(
    friend.isCutOffFrom(blue.ip, 80),
    blue.isCutOffFrom(red.ip, 80),
    blue.isCutOffFrom(red.ip, 80, "udp"),
    outsider.isCutOffFrom(red.ip, 80),
  );
});

test("a neighbour who routes to a container, or to 127.0.0.1, gets only what is published to the LAN", async () => {
  const server = await serverOn("routed-to", [], "-p", "127.0.0.1:8001:80", "-p", "8002:81");
  server.serve("tcp", 81);
  expect(await lan.ask(LAN.host, 8002)).toBe(LAN.peer);
  expect(await host.ask("127.0.0.1", 8001)).toBeTruthy();

  await sendLoopbackTo(lan, LAN.host);
  await allOf(
    lan.isCutOffFrom(server.ip, 80),
    lan.isCutOffFrom(server.ip, 80, "udp"),
    lan.isCutOffFrom(server.ip, 81),
    lan.isCutOffFrom(LAN.host, 8001),
    lan.isCutOffFrom("127.0.0.1", 8001),
  );
});

/** Makes a place send its packets for 127.0.0.1 out over its cable. */
async function sendLoopbackTo(place, router) {
  await place.run("sysctl", "-w", "net.ipv4.conf.all.route_localnet=1");
  await place.run("ip", "address", "flush", "dev", "lo");
  await place.run("ip", "route", "add", "127.0.0.1", "via", router);
}

test("a container cannot reach the host's loopback services", async () => {
  host.serve("tcp", 8003, { address: "127.0.0.1" });
  host.serve("tcp", 8004);
  const guest = await start(engine);
  await sendLoopbackTo(guest, guest.settings.Gateway);
  expect(await guest.ask(guest.settings.Gateway, 8004)).toBe(guest.ip);
  await allOf(guest.isCutOffFrom("127.0.0.1", 8003));
});

test("an internal network has no way in or out, even with a route added", async () => {
  const server = await serverOn("closed", ["--internal", "--subnet", "10.40.0.0/24"], "-p", "8005:80");
  const friend = await start(engine, "--network", "closed");
  expect(await friend.ask(server.ip, 80)).toBe(friend.ip);
  expect(await server.run("ip", "route")).not.toContain("default");
  await server.run("ip", "route", "add", "default", "via", "10.40.0.1");
  await allOf(server.isCutOffFrom(LAN.peer, 7000), lan.isCutOffFrom(server.ip, 80), lan.isCutOffFrom(LAN.host, 8005));
});

test("--icc=false keeps containers apart, except for the exposed ports of a link", async () => {
  await run("sysctl", ["-w", "net.bridge.bridge-nf-call-iptables=1"]);
  const database = await start(engine, "--name", "database", "--expose", "80");
  for (const port of [80, 81]) database.serve("tcp", port);
  const [linked, stranger] = await Promise.all([
    start(engine, "--name", "linked", "--link", "database:db"),
    start(engine),
  ]);
  expect(await linked.ask(database.ip, 80)).toBe(linked.ip);
  expect(await stranger.ask(LAN.peer, 7000)).toBe(LAN.host);
  await allOf(stranger.isCutOffFrom(database.ip, 80), linked.isCutOffFrom(database.ip, 81));

  await engine.docker("rm", "--link", "linked/db");
  await allOf(linked.isCutOffFrom(database.ip, 80));
});

davitTest("enable_icc=false holds when the host does not filter bridges itself", async () => {
  await run("sysctl", ["-w", "net.bridge.bridge-nf-call-iptables=0", "net.bridge.bridge-nf-call-ip6tables=0"]);
  const server = await serverOn("lonely", ["--ipv6", ...option("enable_icc=false")]);
  server.serve("tcp", 80, { address: "::" });
  const other = await start(engine, "--network", "lonely");
  for (const address of [server.ip, server.ip6]) expect(await host.ask(address, 80)).toBeTruthy();
  await allOf(other.isCutOffFrom(server.ip, 80), other.isCutOffFrom(server.ip6, 80));
});

test("gateway modes and trusted interfaces open what they say, and no more", async () => {
  const [routed, unprotected, trusting, plain] = await Promise.all([
    serverOn("routed", option("gateway_mode_ipv4=routed"), "-p", "80"),
    serverOn("unprotected", option("gateway_mode_ipv4=nat-unprotected")),
    serverOn("trusting", option("trusted_host_interfaces=lan0"), "-p", "80"),
    serverOn("plain", option("enable_ip_masquerade=false")),
  ]);
  for (const server of [routed, unprotected, trusting]) expect(await lan.ask(server.ip, 80)).toBe(LAN.peer);
  expect(await routed.ask(LAN.peer, 7000)).toBe(routed.ip);
  // dockerd drops the replies to a container that is not masqueraded.
  if (ENGINE === "davit") expect(await plain.ask(LAN.peer, 7000)).toBe(plain.ip);
  await allOf(...[routed, trusting, plain].map((server) => lan.isCutOffFrom(server.ip, 80, "udp")));
});

test("host_ipv4 chooses the source of outgoing traffic", async () => {
  await run("ip", ["address", "add", "192.0.2.50/24", "dev", "lan0"]);
  const client = await serverOn("sourced", ["-o", "com.docker.network.host_ipv4=192.0.2.50"]);
  expect(await client.ask(LAN.peer, 7000)).toBe("192.0.2.50");
});
