import { appendFileSync, readFileSync, rmSync, statSync, truncateSync } from "node:fs";
import { afterAll, beforeAll, expect } from "vitest";
import { davitTest, ENGINE, Engine, SLEEPER } from "../../support/engine.ts";
import { run, tryRun } from "../../support/host.ts";
import { freeze, giveOwnDisk } from "../../support/hung-storage.ts";
import { start } from "./namespaces.ts";

const engine = new Engine({ args: ["--storage-timeout", "2"], prefix: ["prlimit", "--nofile=1024"] });
const { api } = engine;
beforeAll(async () => {
  if (ENGINE !== "davit") return;
  await giveOwnDisk(engine, "128M");
  await engine.start();
  await engine.docker("pull", "busybox");
});
afterAll(async () => {
  if (engine.running) await engine.stop();
});

const many = (length, make) => Array.from({ length }, (_, index) => make(index));
const endpoint = (settings) => ({ NetworkingConfig: { EndpointsConfig: { any: settings } } });

davitTest.each([
  ["ports written as ranges", { ExposedPorts: { "1-65535/tcp": {} } }],
  ["links", { HostConfig: { Links: many(1025, (n) => `a:b${n}`) } }],
  ["extra hosts", { HostConfig: { ExtraHosts: many(16_385, (n) => `h${n}:10.0.0.1`) } }],
  ["DNS servers", { HostConfig: { DnsSearch: many(1025, (n) => `d${n}`) } }],
  ["aliases", endpoint({ Aliases: many(1025, (n) => `a${n}`) })],
  ["link-local addresses", endpoint({ IPAMConfig: { LinkLocalIPs: many(257, (n) => `fe80::${n}`) } })],
  ["networks", { NetworkingConfig: { EndpointsConfig: Object.fromEntries(many(1025, (n) => [`n${n}`, {}])) } }],
])("too many %s are refused at create", async (what, settings) => {
  const { status, body } = await api.post("/containers/create", { Image: "busybox", ...settings });
  expect([status, body.message]).toEqual([400, expect.stringContaining(`too many ${what}`)]);
});

davitTest("published ports cannot take all of the daemon's descriptors", async () => {
  const id = await engine.create(SLEEPER, { PortBindings: { "20000-20499/tcp": [{ HostPort: "20000-20499" }] } });
  expect((await api.post(`/containers/${id}/start`)).body.message).toContain("too many published ports");
  await engine.run(SLEEPER, { PortBindings: { "80/tcp": [{ HostPort: "20000" }] } });
});

davitTest("a large hosts file is kept up to date, and a huge one is left alone", async () => {
  await engine.docker("network", "create", "--subnet", "10.90.0.0/24", "shop");
  const { id } = await start(engine);
  const { HostsPath } = await engine.inspect(id);
  appendFileSync(HostsPath, "\n".repeat(3_000_000));
  const before = readFileSync(HostsPath, "latin1");
  await engine.docker("network", "connect", "shop", id);
  expect(readFileSync(HostsPath, "latin1").slice(before.length)).toMatch(/^10\.90\.0\.2\t\w+\n$/);
  await engine.docker("network", "disconnect", "shop", id);
  expect(statSync(HostsPath).size).toBe(before.length);

  truncateSync(HostsPath, 2 ** 36);
  await engine.docker("network", "connect", "shop", id);
  expect(statSync(HostsPath).size).toBe(2 ** 36);
  await engine.docker("rm", "-f", id);
});

async function traces(container) {
  return {
    networks: (await api.get("/networks")).body.map(({ Name }) => Name).sort(),
    bridges: (await run("ip", ["-o", "link", "show", "type", "bridge"])).split("\n").length,
    endpoints: Object.keys((await engine.inspect(container.id)).NetworkSettings.Networks),
    addresses: (await container.run("ip", "-4", "-o", "address")).match(/inet \S+/g),
  };
}

davitTest("changes that time out on a frozen disk leave nothing half made", async () => {
  const container = await start(engine);
  await engine.docker("network", "create", "unused");
  const before = await traces(container);
  {
    await using _ = await freeze(engine.dataRoot);
    const replies = await Promise.all([
      api.post("/networks/create", { Name: "new" }),
      api.post("/networks/shop/connect", { Container: container.id }),
      api.delete("/networks/unused"),
    ]);
    for (const { status } of replies) expect(status).toBeGreaterThanOrEqual(500);
    await expect.poll(() => traces(container)).toEqual(before);
  }
  await expect
    .poll(async () => (await api.post("/networks/shop/connect", { Container: container.id })).status)
    .toBe(200);
  expect(await container.resolve(container.id.slice(0, 12))).toEqual(["10.90.0.2"]);
});

davitTest("on a full disk networks can be left, removed and pruned", async () => {
  const container = await start(engine);
  for (const name of ["first", "second"]) await engine.docker("network", "create", name);
  await engine.docker("network", "connect", "first", container.id);
  await tryRun("dd", ["if=/dev/zero", `of=${engine.dataRoot}/filler`, "bs=4k"]);
  // The store has a reserve, which the first of these use up.
  const Labels = { large: "x".repeat(500_000) };
  for (let made = 0; ; made++) {
    const before = await traces(container);
    const { status, body } = await api.post("/networks/create", { Name: `large${made}`, Labels });
    if (status === 201) continue;
    expect(body.message).toMatch(/space|full/);
    expect(await traces(container)).toEqual(before);
    break;
  }

  await engine.docker("network", "disconnect", "first", container.id);
  await engine.docker("network", "rm", "first");
  expect((await api.post("/networks/prune")).body.NetworksDeleted).toContain("second");
  rmSync(`${engine.dataRoot}/filler`);
  await engine.docker("network", "create", "third");
});
