import { afterEach, beforeAll, expect, test } from "vitest";
import { davitTest, ENGINE, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { host, LAN, makeLan, refusal, start } from "./namespaces.ts";

const engine = useEngine();
const BRIDGE = ENGINE === "davit" ? "davit0" : "docker0";
const subnetOf = async (name) => (await engine.api.get(`/networks/${name}`)).body.IPAM.Config[0].Subnet;
let lan;

beforeAll(async () => {
  lan = await makeLan();
  lan.serve("tcp", 7000);
});
afterEach(async () => {
  for (const { Id } of (await engine.api.get("/containers/json?all=1")).body)
    await engine.api.delete(`/containers/${Id}?force=1`);
  await engine.api.post("/networks/prune");
});

async function restartWith(...flags) {
  await engine.stop();
  await engine.start(flags);
}

test("--bip, --fixed-cidr, --mtu, --ip, --ip-masq, --dns and --default-address-pool", async () => {
  const bridge = [
    "--bip",
    "10.70.0.254/16",
    "--fixed-cidr",
    "10.70.5.0/24",
    "--mtu",
    "1300",
    "--ip",
    "127.0.0.1",
    "--ip-masq=false",
  ];
  const names = ["--dns", "192.0.2.53", "--dns-search", "corp.test", "--host-gateway-ip", "192.0.2.77"];
  await run("ip", ["route", "add", "10.71.0.0/24", "dev", "lan0"]);
  await restartWith(...bridge, ...names, "--default-address-pool", "base=10.71.0.0/22,size=24");
  const box = await start(engine, "-p", "8080:80", "--add-host", "up:host-gateway");
  expect(box.settings).toMatchObject({
    IPAddress: "10.70.5.0",
    Gateway: "10.70.0.254",
    Ports: { "80/tcp": [{ HostIp: "127.0.0.1", HostPort: "8080" }] },
  });
  expect(await box.run("ip", "link", "show", "eth0")).toContain("mtu 1300");
  expect(await run("ip", ["-4", "address", "show", BRIDGE])).not.toContain("172.17");
  // dockerd drops the replies to a container that is not masqueraded.
  if (ENGINE === "davit") expect(await box.ask(LAN.peer, 7000)).toBe(box.ip);
  const files = await engine.docker("exec", box.id, "cat", "/etc/resolv.conf", "/etc/hosts");
  for (const line of ["nameserver 192.0.2.53", "search corp.test", "192.0.2.77\tup"]) expect(files).toContain(line);

  for (const third of [1, 2, 3]) {
    await engine.docker("network", "create", `pooled${third}`);
    expect(await subnetOf(`pooled${third}`)).toBe(`10.71.${third}.0/24`);
  }
  expect(await refusal(engine, "network", "create", "excess")).toContain("fully subnetted");
});

test("--bridge uses a bridge of the user's, and none leaves containers without a network", async () => {
  const lines = ["link add mine0 type bridge", "address add 10.72.0.1/24 dev mine0", "link set mine0 up"];
  await run("ip", ["-batch", "-"], { input: lines.join("\n") });
  await restartWith("--bridge", "mine0");
  const box = await start(engine);
  expect([box.ip, await box.ask(LAN.peer, 7000)]).toEqual(["10.72.0.2", LAN.host]);

  await restartWith("--bridge", "none");
  expect((await engine.api.get("/networks/bridge")).status).toBe(404);
  expect(await engine.docker("run", "busybox", "ls", "/sys/class/net")).toBe("lo");
  expect(await run("ip", ["address", "show", "mine0"])).toContain("10.72.0.1/24");
});

test("--bip6, --default-gateway, --default-network-opt and --allow-direct-routing", async () => {
  const defaults = { "com.docker.network.driver.mtu": "1400", "com.docker.network.container_iface_prefix": "net" };
  await restartWith(
    ...["--bip", "10.74.0.1/24", "--default-gateway", "10.74.0.2"],
    ...["--ipv6", "--bip6", "fd00:74::1/64", "--default-gateway-v6", "fd00:74::2"],
    ...Object.entries(defaults).map(([key, value]) => `--default-network-opt=bridge=${key}=${value}`),
    "--allow-direct-routing",
  );
  const box = await start(engine);
  expect([box.ip, box.ip6]).toEqual(["10.74.0.3", "fd00:74::3"]);
  expect(await box.run("ip", "route")).toContain("default via 10.74.0.2 ");
  expect(await box.run("ip", "-6", "route")).toContain("default via fd00:74::2 ");
  expect(await run("ip", ["-6", "address", "show", BRIDGE])).toContain("fd00:74::1/64");

  await engine.docker("network", "create", "defaulted");
  await engine.docker("network", "create", "-o", "com.docker.network.driver.mtu=1350", "overridden");
  const server = await start(engine, "--network", "defaulted", "-p", "8080:80");
  const other = await start(engine, "--network", "overridden");
  expect(await server.run("ip", "link", "show", "net0")).toContain("mtu 1400");
  expect(await other.run("ip", "link", "show", "net0")).toContain("mtu 1350");

  for (const port of [80, 81]) server.serve("tcp", port);
  expect(await lan.ask(server.ip, 80)).toBe(LAN.peer);
  expect(await Promise.all([lan.isCutOffFrom(server.ip, 81), other.isCutOffFrom(server.ip, 80)])).toEqual([true, true]);
});

davitTest("--iptables=false and --ip-forward=false leave the host alone, and ports still answer", async () => {
  await run("sysctl", ["-w", "net.ipv4.ip_forward=0"]);
  await restartWith("--iptables=false", "--ip-forward=false");
  const box = await start(engine, "-p", "8080:80");
  box.serve("tcp", 80);
  expect(await host.ask("127.0.0.1", 8080)).toBe(box.settings.Gateway);
  expect(await run("nft", ["list", "tables"])).toBe("");
  expect(await run("sysctl", ["-n", "net.ipv4.ip_forward", "net.ipv4.conf.davit0.route_localnet"])).toBe("0\n0");
  await expect.poll(() => engine.log()).toContain("IPv4 forwarding is off");
  // A swarm's gateway bridge is such a network.
  const Options = { "com.docker.network.bridge.enable_icc": "false" };
  const { body } = await engine.api.post("/networks/create", { Name: "apart", Options });
  expect(body.Warning).toContain("enable_icc=false has no effect");
});

davitTest("the default pools go past thirty networks and around the host's routes", async () => {
  await run("ip", ["route", "add", "172.18.0.0/16", "dev", "lan0"]);
  const names = Array.from({ length: 40 }, (_, number) => `many${number}`);
  await Promise.all(names.map((Name) => engine.api.post("/networks/create", { Name })));
  const subnets = new Set(await Promise.all(names.map(subnetOf)));
  expect([...subnets].filter((subnet) => subnet.startsWith("172.19."))).toHaveLength(40);
});
