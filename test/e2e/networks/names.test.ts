import { beforeAll, expect, test } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";
import { host, LAN, makeLan, namespaceOf, refusal, setResolvConf, start } from "./namespaces.ts";

const HOST_RESOLV_CONF = "nameserver 127.0.0.5\nsearch corp.test\n";
beforeAll(() => setResolvConf(HOST_RESOLV_CONF));
const engine = useEngine();
const read = (container, path) => engine.docker("exec", container.id, "cat", path);
let askedOutside;
let api;
let client;

beforeAll(async () => {
  askedOutside = host.serveDns("127.0.0.5", "203.0.113.5");
  (await makeLan()).serveDns(LAN.peer, "203.0.113.9");
  await engine.docker("network", "create", "--ipv6", "shop");
  api = await start(engine, "--network", "shop", "--name", "Api", "--network-alias", "pool", "--hostname", "box");
  client = await start(engine, "--network", "shop", "--network-alias", "pool", "--link", "Api:backend");
});

test.each(["udp", "tcp"])("names, aliases and addresses resolve over %s, in any case", async (transport) => {
  for (const name of ["Api", "aPI", "api.shop", "box", "backend", api.id.slice(0, 12)]) {
    expect(await client.resolve(name, "A", { transport }), name).toEqual([api.ip]);
  }
  expect(await client.resolve("api", "AAAA", { transport })).toEqual([api.ip6]);
  expect(await client.resolve("POOL", "A", { transport })).toEqual([api.ip, client.ip].sort());
  const reverse = `${api.ip.split(".").reverse().join(".")}.in-addr.arpa`;
  expect((await client.resolve(reverse, "PTR", { transport })).join().toLowerCase()).toBe("api.shop");
  expect(await client.query("api", "MX", { transport })).toMatchObject({ rcode: "NOERROR", answers: [] });
  expect(askedOutside.filter((name) => /^api$/i.test(name))).toEqual([]);
});

test.each(["udp", "tcp"])("other names go to the host's loopback resolver, or to --dns, over %s", async (transport) => {
  expect(await client.resolve("www.example.test", "A", { transport })).toEqual(["203.0.113.5"]);
  // Nothing listens on the first.
  const own = await start(engine, "--network", "shop", "--dns", "127.0.0.9", "--dns", LAN.peer);
  expect(await own.resolve("www.example.test", "A", { transport })).toEqual(["203.0.113.9"]);
});

test("the container's libc uses the resolver, and port 53 is still its own to listen on", async () => {
  expect(await read(client, "/etc/resolv.conf")).toMatch(/^nameserver 127.0.0.11\nsearch corp.test\noptions ndots:0$/m);
  client.serveDns("0.0.0.0", "203.0.113.77");
  expect(await engine.docker("exec", client.id, "ping", "-4", "-c1", "api")).toContain(api.ip);
  expect(await api.resolve("any.test", "A", { server: client.ip })).toEqual(["203.0.113.77"]);
});

test("names follow connect, rename, disconnect and stop, and stay on their network", async () => {
  const guest = await start(engine, "--name", "guest");
  const fromOutside = ["203.0.113.5"];
  expect(await client.resolve("guest")).toEqual(fromOutside);
  await engine.docker("network", "connect", "--alias", "visitor", "shop", "guest");
  const address = (await namespaceOf(engine, "guest")).settings.Networks.shop.IPAddress;
  expect(await client.resolve("visitor")).toEqual([address]);
  expect(await guest.resolve("api")).toEqual([api.ip]);
  expect(await guest.resolve("backend")).toEqual(fromOutside);
  expect(await read(guest, "/etc/resolv.conf")).toContain("nameserver 127.0.0.11");

  await engine.docker("rename", "guest", "resident");
  expect([await client.resolve("resident"), await client.resolve("guest")]).toEqual([[address], fromOutside]);
  await engine.docker("network", "disconnect", "shop", "resident");
  expect([await client.resolve("resident"), await guest.resolve("api")]).toEqual([fromOutside, fromOutside]);
  await engine.docker("network", "connect", "shop", "resident");
  await engine.docker("stop", "resident");
  expect(await client.resolve("resident")).toEqual(fromOutside);
});

test("with the resolver itself as the only server, outside names fail and are not passed on", async () => {
  const box = await start(engine, "--network", "shop", "--dns", "127.0.0.11");
  expect(await box.resolve("api")).toEqual([api.ip]);
  expect((await engine.tryDocker(["exec", box.id, "nslookup", "-type=A", "outside.test."])).stdout).toContain(
    "SERVFAIL",
  );
});

test("a container that turns IPv6 off has no such address, in inspect, in DNS or in its hosts", async () => {
  const four = await start(engine, "--network=shop", "--name=four", "--sysctl=net.ipv6.conf.all.disable_ipv6=1");
  expect(four.ip6).toBe("");
  expect(await read(four, "/etc/hosts")).not.toContain(":");
  expect((await engine.tryDocker(["exec", client.id, "nslookup", "four."])).stdout).not.toMatch(/Address: f/);
});

test("a network with a link-local subnet has its router on the link", async () => {
  await engine.docker("network", "create", "--ipv6", "--subnet=fe80::/64", "--gateway=fe80::1", "local");
  const box = await start(engine, "--network=local");
  expect(await box.run("ip", "-6", "route")).toContain("default via fe80::1 dev eth0");
});

test("a legacy link's name stands for its target", async () => {
  const target = await start(engine, "--name=depot");
  await start(engine, "--name=shopfront", "--link=depot:data");
  expect((await engine.inspect("shopfront/data")).Id).toBe(target.id);
});

test("an internal network's queries do not leave through the host", async () => {
  await engine.docker("network", "create", "--internal", "vault");
  const inmate = await start(engine, "--network", "vault", "--name", "inmate");
  expect(await inmate.resolve("inmate")).toEqual([inmate.ip]);
  expect((await inmate.query("secret.example.test")).rcode).toBe("SERVFAIL");
  expect(askedOutside).not.toContain("secret.example.test");
});

davitTest("the default bridge reaches a loopback resolver too, but has no names", async () => {
  await start(engine, "--name", "plain");
  const other = await start(engine);
  expect(await read(other, "/etc/resolv.conf")).toContain("nameserver 127.0.0.11");
  expect(await other.resolve("plain")).toEqual(["203.0.113.5"]);
});

test("resolv.conf follows the host's and --dns*, and hosts has the container and --add-host", async () => {
  await setResolvConf(`nameserver 127.0.0.5\r\nnameserver ${LAN.peer}\r\noptions rotate\r\n`);
  const settingsIn = (text) => text.split("\n").filter((line) => /^\w/.test(line));
  const resolvConf = async (...flags) =>
    settingsIn(await engine.docker("run", ...flags, "busybox", "cat", "/etc/resolv.conf"));
  expect(await resolvConf()).toEqual([`nameserver ${LAN.peer}`, "options rotate"]);
  expect(await resolvConf("--network", "host")).toContain("nameserver 127.0.0.5");
  expect(await resolvConf("--dns", "192.0.2.53", "--dns-search", "a.test", "--dns-option", "ndots:2")).toEqual([
    "nameserver 192.0.2.53",
    "search a.test",
    "options ndots:2",
  ]);
  await setResolvConf(HOST_RESOLV_CONF);

  const extras = ["one:192.0.2.7", "six=2001:db8::7", "host.docker.internal:host-gateway"];
  const box = await start(
    engine,
    "--hostname",
    "box",
    "--domainname",
    "corp.test",
    ...extras.flatMap((each) => ["--add-host", each]),
  );
  expect((await read(box, "/etc/hosts")).split("\n")).toEqual(
    expect.arrayContaining([
      "127.0.0.1\tlocalhost",
      "192.0.2.7\tone",
      "2001:db8::7\tsix",
      `${box.settings.Gateway}\thost.docker.internal`,
      `${box.ip}\tbox.corp.test box`,
    ]),
  );
  expect(await read(box, "/etc/hostname")).toBe("box");
});

test("a container's edits to its files outlive a connect and a disconnect", async () => {
  const box = await start(engine);
  await engine.docker(
    "exec",
    box.id,
    "sh",
    "-c",
    "echo 192.0.2.8 mine >> /etc/hosts; echo nameserver 192.0.2.8 > /etc/resolv.conf",
  );
  await engine.docker("network", "connect", "shop", box.id);
  const address = (await namespaceOf(engine, box.id)).settings.Networks.shop.IPAddress;
  expect(await read(box, "/etc/hosts")).toContain(`${address}\t`);
  await engine.docker("network", "disconnect", "shop", box.id);
  const hosts = await read(box, "/etc/hosts");
  expect(hosts).not.toContain(`${address}\t`);
  expect(hosts).toContain("192.0.2.8 mine");
  expect(await read(box, "/etc/resolv.conf")).toBe("nameserver 192.0.2.8");
});

test("a legacy link gives variables, a hosts line and a name", async () => {
  const store = await start(engine, "--name", "store", "--expose", "5432-5433", "-e", "ROLE=primary");
  const app = await start(engine, "--name", "app", "--link", "store:main-db");
  expect((await engine.docker("exec", "app", "cat", "/proc/1/environ")).split("\0")).toEqual(
    expect.arrayContaining([
      "MAIN_DB_NAME=/app/main-db",
      "MAIN_DB_ENV_ROLE=primary",
      `MAIN_DB_PORT=tcp://${store.ip}:5432`,
      `MAIN_DB_PORT_5433_TCP_ADDR=${store.ip}`,
      "MAIN_DB_PORT_5432_TCP_PORT_END=5433",
    ]),
  );
  expect(await read(app, "/etc/hosts")).toContain(`${store.ip}\tmain-db ${store.id.slice(0, 12)} store`);
  expect((await engine.inspect("app")).HostConfig.Links).toEqual(["/store:/app/main-db"]);
  const names = await engine.docker("ps", "--no-trunc", "--filter", "name=^store$", "--format", "{{.Names}}");
  expect(names.split(",").sort()).toEqual(["app/main-db", "store"]);

  await engine.docker("stop", "store", "app");
  expect(await refusal(engine, "start", "app")).toContain(
    "Cannot link to a non running container: /store AS /app/main-db",
  );
  expect(await refusal(engine, "create", "--link", "nobody", "busybox")).toContain(
    "could not get container for nobody",
  );
});

davitTest("a link follows its target to a new address", async () => {
  const target = await start(engine, "--name", "moving");
  const parent = await start(engine, "--link", "moving:there");
  await engine.docker("stop", "moving");
  await start(engine);
  await engine.docker("start", "moving");
  const moved = await namespaceOf(engine, "moving");
  expect(moved.ip).not.toBe(target.ip);
  expect((await read(parent, "/etc/hosts")).match(/^.*\tthere/gm)).toEqual([`${moved.ip}\tthere`]);
});
