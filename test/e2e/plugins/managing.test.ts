import * as fs from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { filtersQuery } from "../../support/api-client.ts";
import { davitTest, ENGINE, useEngine } from "../../support/engine.ts";
import { now } from "../../support/history.ts";
import { run } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { putBlob, putManifest } from "../../support/publishing.ts";
import { layerOf } from "../../support/stand-in-images.ts";
import { install, pidsOf, pluginFolder, publish, State } from "./support.ts";

const engine = useEngine({ pull: false });
const { api } = engine;
const inspect = async (name) => (await api.get(`/plugins/${name}/json`)).body;
const refusal = async (reply) => [(await reply).status, (await reply).body?.message];
const pull = (remote, name, granted) => api.post(`/plugins/pull?${new URLSearchParams({ remote, name })}`, granted);
const privilegesOf = async (remote) => (await api.get(`/plugins/privileges?remote=${remote}`)).body;

test("a plugin is created, found by name and ID, configured and removed", async () => {
  const since = now();
  await engine.docker("plugin", "create", "team/made", pluginFolder(["volumedriver"]));
  const plugin = await inspect("team/made");
  expect(plugin).toMatchObject({
    Name: "team/made:latest",
    PluginReference: "team/made:latest",
    Enabled: false,
    Settings: { Args: [], Devices: [], Env: ["DEBUG=0", "CRASH=", "FIXED=yes"] },
    Config: {
      Entrypoint: ["/node", "/plugin.mjs"],
      Interface: { Socket: "sample.sock", Types: ["docker.volumedriver/1.0"] },
      rootfs: { type: "layers", diff_ids: [expect.stringMatching(/^sha256:/)] },
    },
  });
  for (const name of [plugin.Id, plugin.Id.slice(0, 12), "docker.io/team/made:latest"]) {
    expect((await inspect(name)).Id).toBe(plugin.Id);
  }
  const listed = async (filters) => (await api.get(`/plugins?${filtersQuery(filters)}`)).body.length;
  expect(await listed({ capability: ["volumedriver"], enabled: ["false"] })).toBe(1);
  expect([await listed({ capability: ["logdriver"] }), await listed({ enabled: ["true"] })]).toEqual([0, 0]);
  const again = await engine.tryDocker(["plugin", "create", "team/made", pluginFolder(["volumedriver"])]);
  expect(again.stderr).toContain("plugin team/made:latest already exists");

  await engine.docker("plugin", "set", "team/made", "DEBUG=a=b", "state.source=/srv", "args=-v --fast");
  expect((await inspect("team/made")).Settings).toMatchObject({
    Args: ["-v", "--fast"],
    Env: ["DEBUG=a=b", "CRASH=", "FIXED=yes"],
    Mounts: [{}, {}, { Name: "state", Source: "/srv" }],
  });
  for (const [text, message] of [
    ["FIXED=no", '"FIXED" is not settable'],
    ["OTHER=1", 'setting "OTHER" not found in the plugin configuration'],
    ["=1", "invalid format"],
  ]) {
    expect((await engine.tryDocker(["plugin", "set", "team/made", text])).stderr).toContain(message);
  }

  await engine.docker("plugin", "rm", "team/made:latest");
  expect(await refusal(api.get("/plugins/team/made/json"))).toEqual([404, 'plugin "team/made" not found']);
  const range = ["--since", since, "--until", now(), "--filter", "type=plugin"];
  expect(await engine.docker("events", ...range, "--format", "{{.Action}} {{.Actor.Attributes.name}}")).toBe(
    "create team/made:latest\nremove team/made:latest",
  );
});

test("installing asks for the privileges, and goes on only with exactly those", async () => {
  const linux = { capabilities: ["CAP_SYS_ADMIN"], allowAllDevices: true, devices: [{ path: "/dev/null" }] };
  const remote = await publish(engine, "asking", ["volumedriver"], { linux, ipchost: true, pidhost: true });
  const privileges = await privilegesOf(remote);
  expect(privileges.map(({ Name, Value }) => `${Name}=${Value}`)).toEqual([
    "network=host",
    "host ipc namespace=true",
    "host pid namespace=true",
    "mount=/usr",
    `mount=${process.execPath}`,
    "mount=/run",
    "device=/dev/null",
    "allow-all-devices=true",
    "capabilities=CAP_SYS_ADMIN",
  ]);
  const declined = await engine.tryDocker(["plugin", "install", remote], { input: "n\n" });
  expect([declined.code, declined.stdout]).toEqual([1, expect.stringContaining("allow-all-devices: [true]")]);
  expect((await pull(remote, "", privileges.slice(1))).text).toContain("incorrect privileges");
  expect((await api.get(`/plugins/${remote}/json`)).status).toBe(404);

  const state = new State();
  const accepted = await engine.tryDocker(
    ["plugin", "install", remote, `state.source=${state.folder}`, "args=asking"],
    { input: "y\n" },
  );
  expect(accepted.stdout).toContain(`Installed plugin ${remote}`);
  expect(await inspect(remote)).toMatchObject({ Enabled: true, PluginReference: `${remote}:latest` });
  const [pid] = pidsOf("asking");
  for (const kind of ["net", "pid", "ipc"]) {
    expect(fs.readlinkSync(`/proc/${pid}/ns/${kind}`)).toBe(fs.readlinkSync(`/proc/self/ns/${kind}`));
  }
  await engine.docker("plugin", "rm", "--force", remote);
  await expect.poll(() => pidsOf("asking")).toEqual([]);
});

test("a plugin runs with its settings, apart from the host, and only while it is enabled", async () => {
  const state = await install(engine, "plain", ["volumedriver"], { network: {}, linux: {} });
  expect(await refusal(api.post("/plugins/plain/enable?timeout=0"))).toEqual([
    409,
    expect.stringContaining("is enabled"),
  ]);
  expect(await refusal(api.delete("/plugins/plain"))).toEqual([409, "plugin plain:latest is enabled"]);
  expect((await api.post("/plugins/plain/set", ["DEBUG=1"])).body.message).toContain("cannot set on an active plugin");
  await engine.docker("plugin", "disable", "plain");
  expect(await refusal(api.post("/plugins/plain/disable"))).toEqual([409, expect.stringContaining("already disabled")]);

  await engine.docker("plugin", "set", "plain", "DEBUG=1", "args=plain");
  await engine.docker("plugin", "enable", "plain");
  await expect.poll(() => state.calls("started")[1]).toMatchObject({ args: ["plain"], env: { DEBUG: "1" } });
  const [pid] = pidsOf("plain");
  for (const kind of ["net", "pid", "ipc"]) {
    expect(fs.readlinkSync(`/proc/${pid}/ns/${kind}`)).not.toBe(fs.readlinkSync(`/proc/self/ns/${kind}`));
  }
  expect(fs.readFileSync(`/proc/${pid}/status`, "utf8")).toContain("CapEff:\t00000000a80425fb");
  await expect.poll(() => engine.log()).toContain("the sample plugin listens");

  await engine.docker("plugin", "disable", "plain");
  await expect.poll(() => pidsOf("plain")).toEqual([]);
  await engine.docker("plugin", "rm", "plain");
});

test("an upgrade brings new files, and keeps the ID and the settings", async () => {
  const state = await install(engine, "aging", ["volumedriver"]);
  const { Id } = await inspect("aging");
  const newer = await publish(engine, "aging:2", ["volumedriver"], { release: "2" });
  const upgrade = ["plugin", "upgrade", "--grant-all-permissions", "--skip-remote-check", "aging", newer];
  const early = await api.post(`/plugins/aging/upgrade?remote=${newer}`, await privilegesOf(newer));
  expect(early.text).toContain("plugin must be disabled before upgrading");

  await engine.docker("plugin", "disable", "aging");
  expect((await api.post(`/plugins/aging/upgrade?remote=${newer}`, [])).text).toContain("incorrect privileges");
  await engine.docker("plugin", "set", "aging", "DEBUG=1");
  await engine.docker(...upgrade);
  // dockerd keeps variables, but goes back to the config's mounts.
  if (ENGINE === "dockerd") await engine.docker("plugin", "set", "aging", `state.source=${state.folder}`);
  await engine.docker("plugin", "enable", "aging");
  await expect.poll(() => state.calls("started").at(-1)).toMatchObject({ release: "2", env: { DEBUG: "1" } });
  expect(await inspect("aging")).toMatchObject({ Id, Name: "aging:latest", PluginReference: newer });
  await engine.docker("plugin", "rm", "--force", "aging");
});

// dockerd gets this right only sometimes.
davitTest("a plugin of several layers is put together with their deletions", async () => {
  const folder = pluginFolder(["volumedriver"]);
  const layers = [
    layerOf((root) => fs.cpSync(`${folder}/rootfs`, root, { recursive: true, verbatimSymlinks: true })),
    layerOf((root) => fs.writeFileSync(`${root}/.wh.release`, "")),
  ];
  const repository = `${HUB}/layered`;
  const manifest = {
    mediaType: "application/vnd.docker.distribution.manifest.v2+json",
    config: await putBlob(
      repository,
      fs.readFileSync(`${folder}/config.json`),
      "application/vnd.docker.plugin.v1+json",
    ),
    layers: await Promise.all(
      layers.map((tar) => putBlob(repository, gzipSync(tar), "application/vnd.docker.image.rootfs.diff.tar.gzip")),
    ),
  };
  await putManifest(repository, "latest", manifest);

  const state = new State();
  await engine.docker("plugin", "install", "--grant-all-permissions", `${HUB}/layered`, `state.source=${state.folder}`);
  await expect.poll(() => state.calls("started")).toMatchObject([{ release: "" }]);
  await engine.docker("plugin", "rm", "--force", `${HUB}/layered`);
});

test("a push ends with the digest, by which the plugin can be installed", async () => {
  const name = `${HUB}/pinned`;
  await engine.docker("plugin", "create", name, pluginFolder(["logdriver"]));
  const { text } = await api.post(`/plugins/${name}/push`);
  const { aux } = JSON.parse(text.trim().split("\n").at(-1));
  await engine.docker("plugin", "rm", name);
  await engine.docker(
    "plugin",
    "install",
    "--grant-all-permissions",
    "--disable",
    "--alias=pinned",
    `${name}@${aux.Digest}`,
  );
  expect((await inspect("pinned")).PluginReference).toBe(`${name}@${aux.Digest}`);
  await engine.docker("plugin", "rm", "pinned");
});

test("an image is no plugin, and a plugin is no image", async () => {
  const asPlugin = await engine.tryDocker(["plugin", "install", `${HUB}/library/busybox`]);
  expect(asPlugin.stderr).toContain("did not find plugin config");
  const asImage = await engine.tryDocker(["pull", await publish(engine, "not-an-image", ["logdriver"])]);
  expect(asImage.stderr).toContain("(plugin) when fetching");
  expect((await engine.tryDocker(["plugin", "install", `${HUB}/absent`])).stderr).toContain("not found");
});

davitTest("a plugin that cannot start says why, and stays disabled", async () => {
  await engine.docker("plugin", "create", "broken", pluginFolder(["volumedriver"]));
  await engine.docker("plugin", "set", "broken", "CRASH=no licence");
  expect(await refusal(api.post("/plugins/broken/enable"))).toEqual([
    500,
    "plugin broken:latest exited with code 3 before it listened: no licence",
  ]);
  await engine.docker("plugin", "set", "broken", "state.source=/missing");
  expect(await refusal(api.post("/plugins/broken/enable"))).toEqual([400, expect.stringContaining("/missing")]);
  expect((await inspect("broken")).Enabled).toBe(false);

  await engine.docker("plugin", "create", "deaf", pluginFolder(["volumedriver"], { entrypoint: ["sleep", "100"] }));
  expect(await refusal(api.post("/plugins/deaf/enable?timeout=1"))).toEqual([
    500,
    "plugin deaf:latest did not listen on sample.sock in 1 s",
  ]);
  await engine.docker("plugin", "rm", "broken", "deaf");
});

davitTest("a plugin runs as the user in its config", async () => {
  await install(engine, "modest", ["volumedriver"], {
    user: { uid: 70, gid: 71 },
    env: [{ name: "STATE", value: "/data" }],
    args: { value: ["modest"] },
  });
  expect(fs.readFileSync(`/proc/${pidsOf("modest")[0]}/status`, "utf8")).toMatch(/Uid:\t70\t.*\nGid:\t71\t/);
  await engine.docker("plugin", "rm", "--force", "modest");
});

const withRootfs = (config) => (root) => {
  fs.mkdirSync(`${root}/rootfs`);
  fs.writeFileSync(`${root}/config.json`, config);
};

davitTest.each([
  ["no config", (root) => fs.mkdirSync(`${root}/rootfs`), "config not found"],
  ["no rootfs", (root) => fs.writeFileSync(`${root}/config.json`, "{}"), "rootfs not found"],
  [
    "a rootfs that is a link",
    (root) => {
      fs.writeFileSync(`${root}/config.json`, "{}");
      fs.symlinkSync("/", `${root}/rootfs`);
    },
    "rootfs not found",
  ],
  ["broken JSON", withRootfs("{"), "invalid plugin config: invalid JSON"],
  ["a wrong type", withRootfs('{"entrypoint": 1}'), "Entrypoint"],
  ["a socket elsewhere", withRootfs('{"interface": {"socket": "../x.sock"}}'), "must be a file name"],
  ["a huge config", withRootfs(" ".repeat(2 ** 20 + 1)), "larger than the limit"],
])("an upload with %s is refused", async (_, fill, message) => {
  expect(await refusal(api.post("/plugins/create?name=bad", layerOf(fill)))).toEqual([
    400,
    expect.stringContaining(message),
  ]);
});

davitTest("nothing is left of removed and refused plugins", async () => {
  expect((await api.get("/plugins")).body).toEqual([]);
  expect([`${engine.dataRoot}/plugins`, `${engine.execRoot}/plugins`].flatMap((path) => fs.readdirSync(path))).toEqual(
    [],
  );
  expect(await run("findmnt", ["-rno", "TARGET"])).not.toContain("/plugins/");
});
