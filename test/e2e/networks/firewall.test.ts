import { beforeAll, expect } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { host, LAN, makeLan, start, TestNamespace } from "./namespaces.ts";

const sysctl = (value) =>
  run("sysctl", ["-w", `net.ipv4.ip_forward=${value}`, `net.ipv6.conf.all.forwarding=${value}`]);
const nft = (script) => run("nft", [script]);
const ip = (...lines) => run("ip", ["-batch", "-"], { input: lines.join("\n") });

/** A machine at 198.51.N.2, behind a plain interface or a bridge of that name. */
async function neighbour(name, n, { bridge } = {}) {
  const link = bridge ?? name;
  await ip(
    `netns add ${name}`,
    `link add ${name} up type veth peer name eth0 netns ${name}`,
    ...(bridge ? [`link add ${bridge} up type bridge`, `link set ${name} master ${bridge}`] : []),
    `addr add 198.51.${n}.1/24 dev ${link}`,
    `addr add 2001:db8:${n}::1/64 dev ${link} nodad`,
  );
  const lines = [
    `addr add 198.51.${n}.2/24 dev eth0`,
    `addr add 2001:db8:${n}::2/64 dev eth0 nodad`,
    "link set eth0 up",
  ];
  const routes = [`route add default via 198.51.${n}.1`, `route add default via 2001:db8:${n}::1`];
  await run("ip", ["-n", name, "-batch", "-"], { input: [...lines, ...routes].join("\n") });
  return new TestNamespace(`/run/netns/${name}`);
}

let lan;
let vpn;
beforeAll(async () => {
  await sysctl(0);
  lan = await makeLan();
  for (const address of ["0.0.0.0", "::"]) lan.serve("tcp", 80, { address });
  vpn = await neighbour("vpn", 1);
});
const engine = useEngine();
const restart = (...flags) => engine.stop("SIGKILL").then(() => engine.start(flags));

davitTest("a host whose forwarding Davit turned on routes for containers alone, also after a restart", async () => {
  await engine.docker("network", "create", "--ipv6", "six");
  const container = await start(engine, "--network", "six");
  for (const step of [() => {}, restart]) {
    await step();
    for (const address of [LAN.peer, LAN.peer6]) {
      // A new interface forwards no IPv6 until it has checked its link-local address.
      await expect.poll(() => container.ask(address, 80), { timeout: 15_000 }).toBeTruthy();
      expect(await vpn.isCutOffFrom(address, 80)).toBe(true);
    }
  }
});

davitTest("other engines' containers, bridged frames and marked traffic are still forwarded", async () => {
  const docker = await neighbour("docker", 2, { bridge: "br-0123456789ab" });
  expect(await docker.ask(LAN.peer, 80)).toBe("198.51.2.2");

  const guest = await neighbour("guest", 3, { bridge: "virbr0" });
  host.serve("tcp", 81, { address: "::" });
  expect(await guest.ask("2001:db8:3::1", 81)).toBe("2001:db8:3::2");
  expect(await guest.isCutOffFrom(LAN.peer, 80)).toBe(true);
  await run("iptables", ["-t", "nat", "-A", "POSTROUTING", "-s", "198.51.3.0/24", "-o", "lan0", "-j", "MASQUERADE"]);
  expect(await guest.ask(LAN.peer, 80)).toBe(LAN.host);

  const sibling = await neighbour("sibling", 4);
  await ip("link set sibling master virbr0", "link set virbr0 type bridge nf_call_iptables 1");
  await sibling.run("ip", "addr", "add", "198.51.3.3/24", "dev", "eth0");
  sibling.serve("tcp", 80);
  expect(await guest.ask("198.51.3.3", 80)).toBe("198.51.3.2");

  const mark = ["FORWARD", "-i", "vpn", "-o", "lan0", "-j", "MARK", "--or-mark", "0x1000"];
  await run("iptables", ["-I", ...mark]);
  expect(await vpn.ask(LAN.peer, 80)).toBe("198.51.1.2");
  await run("iptables", ["-D", ...mark]);
});

/** Without the order of chains, sets and elements, which depends on when they were made. */
const table = async () =>
  (await nft("list table inet davit"))
    .split(/[\s,]+/)
    .sort()
    .join(" ");
const restores = () => engine.log().split("is being restored").length - 1;

davitTest("whatever another program does to the table is undone, once", async () => {
  (await start(engine, "-p", "8006:80")).serve("tcp", 80);
  const intact = await table();
  const changes = [
    "flush ruleset",
    "flush table inet davit",
    "flush map inet davit ports4",
    'add element inet davit unprotected4 { "davit0" }',
    "insert rule inet davit forward accept",
    "add chain inet davit forward { policy drop; }",
    "add chain inet davit extra { type filter hook forward priority 5; policy drop; }",
    "add table inet davit { flags dormant; }",
    "flush table inet davit; delete set inet davit bridges; add set inet davit bridges { type ipv4_addr; }",
  ];
  for (const change of changes) {
    await nft(change);
    await expect.poll(table, { message: change }).toBe(intact);
    await nft("add table inet other; delete table inet other");
    expect(await lan.ask(LAN.host, 8006)).toBe(LAN.peer);
  }
  await start(engine, "-p", "8007:80");
  await expect.poll(restores).toBe(changes.length);
});

davitTest("published ports answer throughout a restore", async () => {
  for (const goal = restores() + 2; restores() < goal; ) {
    await nft("add rule inet davit guard counter");
    for (let asked = 0; asked < 50; asked++) expect(await lan.ask(LAN.host, 8006)).toBe(LAN.peer);
  }
});

davitTest("nothing is dropped with --ip-forward-no-drop, or where forwarding was on already", async () => {
  await restart("--ip-forward-no-drop");
  expect(await vpn.ask(LAN.peer, 80)).toBe("198.51.1.2");

  await sysctl(0);
  await restart("--ip-forward=false");
  await sysctl(1);
  await restart();
  for (const address of [LAN.peer, LAN.peer6]) expect(await vpn.ask(address, 80)).toBeTruthy();
});
