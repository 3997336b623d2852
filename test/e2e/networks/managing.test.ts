import { expect, test } from "vitest";
import { filtersQuery } from "../../support/api-client.ts";
import { davitTest, ENGINE, SLEEPER, useEngine } from "../../support/engine.ts";
import { now } from "../../support/history.ts";
import { run } from "../../support/host.ts";
import { host, LAN, makeLan, namespaceOf, refusal, start } from "./namespaces.ts";

const engine = useEngine();
const { api } = engine;
const inspect = async (name) => (await api.get(`/networks/${name}`)).body;
const listed = async (filters) =>
  (await api.get(`/networks?${filtersQuery(filters)}`)).body.map(({ Name }) => Name).sort();

test("bridge, host and none are listed, can be inspected and cannot be removed", async () => {
  expect(await listed({ type: ["builtin"] })).toEqual(["bridge", "host", "none"]);
  expect((await api.get("/networks/")).body).toHaveLength(3);
  for (const [Name, Driver] of [
    ["bridge", "bridge"],
    ["host", "host"],
    ["none", "null"],
  ]) {
    expect(await inspect(Name)).toMatchObject({ Name, Driver, Scope: "local", Containers: {}, Labels: {} });
    expect((await api.delete(`/networks/${Name}`)).status).toBe(403);
  }
  expect((await inspect("bridge")).IPAM.Config).toEqual([{ Subnet: "172.17.0.0/16", Gateway: "172.17.0.1" }]);
});

test("a network comes back as it was given, and its subnet, range and options take effect", async () => {
  const Config = [
    {
      Subnet: "10.50.0.0/24",
      IPRange: "10.50.0.128/30",
      Gateway: "10.50.0.254",
      AuxiliaryAddresses: { nas: "10.50.0.128" },
    },
  ];
  const Options = { "com.docker.network.bridge.name": "shop0", "com.docker.network.driver.mtu": "1400", mine: "kept" };
  const given = { Name: "my shop/1", Options, Labels: { tier: "back" }, IPAM: { Config } };
  const { status, body } = await api.post("/networks/create", given);
  expect([status, body.Warning]).toEqual([201, ""]);
  expect(await inspect(encodeURI(given.Name))).toMatchObject({ ...given, Id: body.Id, Driver: "bridge" });

  const first = await start(engine, "--network", body.Id.slice(0, 12), "--name", "first");
  expect(first.settings.Networks[given.Name]).toMatchObject({
    NetworkID: body.Id,
    IPAddress: "10.50.0.129",
    IPPrefixLen: 24,
    Gateway: "10.50.0.254",
  });
  expect(await first.run("ip", "link", "show", "eth0")).toContain("mtu 1400");
  expect(await run("ip", "-o address show shop0".split(" "))).toContain("10.50.0.254/24");
  expect((await inspect(body.Id)).Containers[first.id]).toMatchObject({ Name: "first", IPv4Address: "10.50.0.129/24" });

  const rest = [await start(engine, "--network", body.Id), await start(engine, "--network", body.Id)];
  expect(await refusal(engine, "run", "--network", body.Id, "busybox", "true")).toContain(
    "no available IPv4 addresses",
  );
  expect(await refusal(engine, "network", "rm", body.Id)).toContain("has active endpoints");
  await engine.docker("stop", "first", ...rest.map(({ id }) => id));
  await engine.docker("network", "rm", body.Id);
  expect(await run("ip", ["link"])).not.toContain("shop0");
  expect((await api.post("/networks/create", given)).status).toBe(201);
});

davitTest("a gateway that is chosen automatically leaves reserved addresses alone", async () => {
  await engine.docker("network", "create", "--subnet", "10.52.0.0/24", "--aux-address", "nas=10.52.0.1", "reserving");
  const box = await start(engine, "--network", "reserving");
  expect([box.settings.Networks.reserving.Gateway, box.ip]).toEqual(["10.52.0.2", "10.52.0.3"]);
});

test("static addresses and MAC addresses hold across a restart, and pass to the next holder at once", async () => {
  await engine.docker("network", "create", "--ipv6", "--subnet", "10.51.0.0/24", "--subnet", "fd00:51::/64", "fixed");
  const flags = ["--network", "fixed", "--ip", "10.51.0.9", "--ip6", "fd00:51::9"];
  const peer = await start(engine, "--network", "fixed");
  const { id } = await start(engine, ...flags, "--mac-address", "02:00:00:AA:BB:CC", "--link-local-ip", "169.254.1.2");
  await engine.docker("restart", id);
  const holder = await namespaceOf(engine, id);
  const addresses = await holder.run("ip", "address", "show", "eth0");
  for (const text of ["02:00:00:aa:bb:cc", "10.51.0.9/24", "fd00:51::9/64", "169.254.1.2/16"])
    expect(addresses).toContain(text);
  expect(await refusal(engine, "run", ...flags, "busybox", "true")).toContain("Address already in use");
  await peer.run("busybox", "ping", "-c1", "10.51.0.9");

  await engine.docker("rm", "-f", id);
  const heir = await start(engine, ...flags);
  await expect
    .poll(() => peer.run("ip", "neighbour", "show", "10.51.0.9"))
    .toContain(heir.settings.Networks.fixed.MacAddress);
});

test("a container joins and leaves networks while it runs, and the best one gives its default route", async () => {
  for (const name of ["front", "side", "top"]) await engine.docker("network", "create", name);
  const since = now();
  const [roamer, resident] = await Promise.all([
    start(engine, "--network", "front"),
    start(engine, "--network", "side"),
  ]);
  resident.serve("tcp", 80);
  const gatewayOf = async (name) => (await inspect(name)).IPAM.Config[0].Gateway;
  const defaultRoute = () => roamer.run("ip", "route", "show", "default");

  await engine.docker("network", "connect", "side", roamer.id);
  expect(await roamer.ask(resident.ip, 80)).toBe(
    (await namespaceOf(engine, roamer.id)).settings.Networks.side.IPAddress,
  );
  expect(await refusal(engine, "network", "connect", "side", roamer.id)).toContain("already exists in network side");
  expect(await defaultRoute()).toContain(await gatewayOf("front"));

  const options = [
    "com.docker.network.endpoint.ifname=uplink",
    "com.docker.network.endpoint.sysctls=net.ipv4.conf.IFNAME.log_martians=1",
  ];
  await engine.docker(
    "network",
    "connect",
    "--gw-priority",
    "5",
    ...options.flatMap((each) => ["--driver-opt", each]),
    "top",
    roamer.id,
  );
  expect(await defaultRoute()).toContain(`${await gatewayOf("top")} dev uplink`);
  expect(await roamer.run("sysctl", "-n", "net.ipv4.conf.uplink.log_martians")).toBe("1");

  for (const name of ["top", "front"]) await engine.docker("network", "disconnect", name, roamer.id);
  expect(await defaultRoute()).toContain(await gatewayOf("side"));
  expect((await roamer.run("ip", "-o", "link")).split("\n")).toHaveLength(2);
  expect(await refusal(engine, "network", "disconnect", "front", roamer.id)).toContain(
    "is not connected to network front",
  );
  await engine.docker("restart", roamer.id);
  expect(Object.keys((await namespaceOf(engine, roamer.id)).settings.Networks)).toEqual(["side"]);

  const format = "{{.Action}} {{.Actor.Attributes.type}} {{.Actor.Attributes.container}}";
  const window = ["--since", since, "--until", now()];
  const events = await engine.docker("events", ...window, "--filter", "network=top", "--format", format);
  expect(events.split("\n")).toEqual([`connect bridge ${roamer.id}`, `disconnect bridge ${roamer.id}`]);
});

test("host, none and container: modes", async () => {
  const [onHost, alone, owner] = await Promise.all([
    start(engine, "--network", "host"),
    start(engine, "--network", "none"),
    start(engine, "-p", "8080:80"),
  ]);
  onHost.serve("tcp", 7001);
  expect(await host.ask("127.0.0.1", 7001)).toBe("127.0.0.1");
  expect(await alone.run("ip", "-o", "link")).toMatch(/^1: lo: <LOOPBACK,UP[^\n]*$/);

  const sidecar = await start(engine, "--network", `container:${owner.id}`);
  sidecar.serve("tcp", 80, { reply: () => "sidecar" });
  expect(await host.ask("127.0.0.1", 8080)).toBe("sidecar");
  expect(await engine.docker("exec", sidecar.id, "cat", "/etc/hosts")).toContain(owner.ip);
  for (const { id } of [onHost, alone, sidecar])
    expect((await api.post("/networks/bridge/connect", { Container: id })).status).toBe(400);
  await engine.docker("stop", sidecar.id, owner.id);
  expect(await refusal(engine, "start", sidecar.id)).toContain(
    "cannot join network namespace of a non running container",
  );
});

test("macvlan puts a container on the LAN, with settings from a configuration network", async () => {
  const lan = await makeLan();
  const settings = [
    "--subnet",
    "192.0.2.0/24",
    "--ip-range",
    "192.0.2.64/28",
    "--gateway",
    LAN.peer,
    "-o",
    "parent=lan0",
  ];
  await engine.docker("network", "create", "--config-only", ...settings, "wire-settings");
  await engine.docker("network", "create", "-d", "macvlan", "--config-from", "wire-settings", "wire");
  const [one, two] = [
    await start(engine, "--network", "wire", "--name", "one"),
    await start(engine, "--network", "wire"),
  ];
  one.serve("tcp", 80);
  expect(one.ip).toBe("192.0.2.64");
  expect(await lan.ask(one.ip, 80)).toBe(LAN.peer);
  expect(await two.ask((await two.resolve("one"))[0], 80)).toBe(two.ip);
  expect(await one.run("ip", "route", "show", "default")).toContain(LAN.peer);
  expect(await refusal(engine, "network", "rm", "wire-settings")).toContain("is in use");
  expect(await refusal(engine, "network", "create", "-d", "macvlan", "-o", "parent=nowhere", "lost")).toContain(
    "nowhere",
  );

  await engine.docker("rm", "-f", one.id, two.id);
  await engine.docker("network", "rm", "wire", "wire-settings");
  expect(await run("ip", ["link"])).toContain("lan0");
});

davitTest("macvlan without a parent joins its containers only to each other", async () => {
  await engine.docker("network", "create", "-d", "macvlan", "island");
  const [one, two] = await Promise.all([start(engine, "--network", "island"), start(engine, "--network", "island")]);
  one.serve("tcp", 80);
  expect(await two.ask(one.ip, 80)).toBe(two.ip);
  await engine.docker("rm", "-f", one.id, two.id);
  await engine.docker("network", "rm", "island");
  expect(await run("ip", ["link"])).not.toContain("dm-");
});

test("a network can do without IPv4, and its bridge without an address", async () => {
  const isolated = ["--internal", "-o", "com.docker.network.bridge.gateway_mode_ipv6=isolated"];
  const named = ["-o", "com.docker.network.bridge.name=six0", "-o", "com.docker.network.container_iface_prefix=net"];
  await engine.docker("network", "create", "--ipv4=false", "--ipv6", ...isolated, ...named, "six");
  const [one, two] = [
    await start(engine, "--network", "six", "--name", "only6"),
    await start(engine, "--network", "six"),
  ];
  one.serve("tcp", 80, { address: "::" });
  expect([one.ip, await two.ask((await two.resolve("only6", "AAAA"))[0], 80)]).toEqual(["", two.ip6]);
  expect(await one.run("ip", "address", "show", "net0")).not.toContain("inet ");
  expect(await run("ip", ["address", "show", "six0"])).not.toContain("scope global");
});

davitTest("with the null IPAM driver a container gets an interface and no address", async () => {
  await engine.docker("network", "create", "--ipam-driver", "null", "bare");
  expect((await api.get("/networks/bare")).body.IPAM.Config).toEqual([{ Subnet: "0.0.0.0/0" }]);
  const box = await start(engine, "--network", "bare");
  expect(await box.run("ip", "-brief", "address", "show", "eth0")).toMatch(/^eth0\S* +UP$/);
});

test("filters select networks, and prune spares those in use", async () => {
  for (const name of ["idle", "busy", "spared"])
    await engine.docker("network", "create", "--label", "batch", "--label", `own=${name}`, name);
  await start(engine, "--network", "busy");
  // dockerd takes every network of a user's for dangling.
  if (ENGINE === "davit") expect(await listed({ label: ["batch"], dangling: ["true"] })).toEqual(["idle", "spared"]);
  expect(await listed({ name: ["^id", "usy"], driver: ["bridge"], scope: ["local"] })).toEqual(["busy", "idle"]);
  expect(await listed({ id: [(await inspect("idle")).Id.slice(0, 20)] })).toEqual(["idle"]);
  const prune = async (filters) => (await api.post(`/networks/prune?${filtersQuery(filters)}`)).body;
  expect(await prune({ label: ["batch"], until: ["1h"] })).toEqual({ NetworksDeleted: null });
  expect(await prune({ label: ["batch"], "label!": ["own=spared"] })).toEqual({ NetworksDeleted: ["idle"] });
  expect(await listed({ label: ["batch"] })).toEqual(["busy", "spared"]);
});

test("of many requests for one name, one wins", async () => {
  const replies = await Promise.all(
    Array.from({ length: 6 }, () => api.post("/networks/create", { Name: "contested" })),
  );
  expect(replies.map(({ status }) => status).sort()).toEqual([201, 409, 409, 409, 409, 409]);
});

const subnet = (...Config) => ({ IPAM: { Config } });
const refusesNetwork = async (request, status, cause) => {
  const reply = await api.post("/networks/create", { Name: "bad", ...request });
  expect([reply.status, reply.body.message]).toEqual([status, expect.stringContaining(cause)]);
  expect((await api.get("/networks/bad")).status).toBe(404);
};

test.each([
  [{ Name: " " }, 400, "name is empty"],
  [{ Name: "host" }, 403, "predefined host network"],
  [{ Driver: "host" }, 403, "only one instance"],
  [{ Driver: "overlay" }, 403, "not a swarm manager"],
  [subnet({ Subnet: "172.17.4.0/24" }), 403, "Pool overlaps"],
  [subnet({ Subnet: "10.60.0.1/24" }), 400, "it should be 10.60.0.0/24"],
  [subnet({ Subnet: "nonsense" }), 400, "nonsense"],
  [subnet({ Subnet: "10.60.0.0/24", Gateway: "10.61.0.1" }), 400, "invalid gateway 10.61.0.1"],
  [subnet({ Subnet: "10.60.0.0/24", IPRange: "10.61.0.0/28" }), 400, "invalid ip-range"],
  [subnet({ Subnet: "10.60.0.0/24" }, { Subnet: "10.61.0.0/24" }), 403, "multiple subnets"],
  [{ EnableIPv4: false }, 400, "IPv4 or IPv6 must be enabled"],
])("the network %j is refused", refusesNetwork);

davitTest.each([
  [{ Driver: "weave" }, 404, 'plugin "weave" not found'],
  [{ IPAM: { Driver: "dhcp" } }, 404, 'plugin "dhcp" not found'],
  [
    { ...subnet({ Subnet: "10.60.0.0/24" }), Options: { "com.docker.network.bridge.name": 'a" b' } },
    400,
    "interface name",
  ],
  [{ ...subnet({ Subnet: "10.60.0.0/24" }), Options: { "com.docker.network.bridge.name": "lo" } }, 409, "not a bridge"],
  [{ Options: { "com.docker.network.bridge.name": "davit0" } }, 403, "same bridge name"],
  [{ Options: { "com.docker.network.driver.mtu": "9" } }, 400, "mtu"],
  [{ Options: { "com.docker.network.bridge.enable_icc": "perhaps" } }, 400, "true or false"],
])("the network %j is refused by name", refusesNetwork);

const refusesContainer = async (HostConfig, endpoint, cause) => {
  const NetworkingConfig = { EndpointsConfig: endpoint ? { [HostConfig.NetworkMode ?? "bridge"]: endpoint } : {} };
  const reply = await api.post("/containers/create?name=bad", {
    Image: "busybox",
    Cmd: SLEEPER,
    HostConfig,
    NetworkingConfig,
  });
  expect([reply.status, reply.body.message]).toEqual([400, expect.stringContaining(cause)]);
};

test.each([
  [{ PortBindings: { "80/tcp": [{ HostPort: "99999" }] } }, null, "invalid port specification"],
  [{ ExtraHosts: ["lonely"] }, null, "bad format for add-host"],
  [{ ExtraHosts: ["name:nowhere"] }, null, "invalid IP address in add-host"],
  [{}, { MacAddress: "zz" }, "invalid MAC address"],
  [{}, { IPAMConfig: { IPv4Address: "172.17.0.99" } }, "user defined networks only"],
  [{}, { Aliases: ["a"] }, "only for containers in user defined networks"],
  [{ NetworkMode: "fixed" }, { IPAMConfig: { IPv4Address: "10.99.0.1" } }, "10.99.0.1"],
  [{ NetworkMode: "container:first", Dns: ["192.0.2.53"] }, null, "conflicting options: dns"],
  [{ NetworkMode: "container:first", PublishAllPorts: true }, null, "conflicting options: port publishing"],
])("a container with %j and %j is refused", refusesContainer);

davitTest.each([
  [{ PortBindings: { "80/quic": [{}] } }, null, "80/quic"],
  [{ PortBindings: { "80/tcp": [{ HostIp: "here" }] } }, null, "here"],
  [{ Dns: ["resolver"] }, null, "resolver"],
  [{ DnsSearch: ["a\nnameserver 192.0.2.53"] }, null, "invalid DNS search"],
  [{}, { MacAddress: "01:00:00:00:00:01" }, "unicast"],
  [{}, { DriverOpts: { "com.docker.network.endpoint.sysctls": "net.ipv4.conf.all.forwarding=1" } }, "IFNAME"],
])("a container with %j and %j is refused at create", refusesContainer);

test("a missing network is reported at start, and can be made in between", async () => {
  const id = await engine.create(SLEEPER, { NetworkMode: "later" });
  expect(await api.post(`/containers/${id}/start`)).toMatchObject({
    status: 404,
    text: expect.stringContaining("network later not found"),
  });
  await engine.docker("network", "create", "later");
  await engine.docker("start", id);
  expect((await namespaceOf(engine, id)).ip).toMatch(/^\d+\./);
});
