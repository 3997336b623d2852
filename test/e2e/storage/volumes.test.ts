import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { filtersQuery } from "../../support/api-client.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { eventsDuring } from "../../support/history.ts";
import { scratchFolder } from "../../support/host.ts";
import { createWith, imageWith, inContainer, onHost } from "./helpers.ts";

const engine = useEngine();
const { api } = engine;
const create = async (Name, rest = {}) => (await api.post("/volumes/create", { Name, ...rest })).body;
const exists = async (name) => (await api.get(`/volumes/${name}`)).status === 200;
const listed = async (filters) =>
  (await api.get(`/volumes?${filtersQuery(filters)}`)).body.Volumes.map(({ Name }) => Name).sort();
const volumesOf = async (id) => (await engine.inspect(id)).Mounts.map(({ Name }) => Name);

test("a volume is created once, inspected and removed", async () => {
  const volume = await create("orders", { Labels: { a: "b" } });
  expect(volume).toEqual({
    CreatedAt: expect.stringMatching(/^\d{4}-.*:\d\dZ$/),
    Driver: "local",
    Labels: { a: "b" },
    Mountpoint: `${engine.dataRoot}/volumes/orders/_data`,
    Name: "orders",
    Options: null,
    Scope: "local",
  });
  expect(await create("orders", { Labels: { other: "" } })).toEqual(volume);
  expect((await api.get("/volumes/orders")).body).toEqual(volume);
  await onHost(volume.Mountpoint, "mkdir -p a/b; touch a/b/c");
  expect((await api.delete("/volumes/orders")).status).toBe(204);
  expect(existsSync(volume.Mountpoint)).toBe(false);
  expect(await api.delete("/volumes/orders")).toMatchObject({
    status: 404,
    body: { message: "get orders: no such volume" },
  });
  expect((await api.delete("/volumes/orders?force=1")).status).toBe(204);
});

test.each([
  [{ Name: "a" }, 400, "volume name is too short"],
  [{ Name: "../up" }, 400, "includes invalid characters for a local volume name"],
  [{ Name: "bad", DriverOpts: { colour: "red" } }, 400, 'invalid option: "colour"'],
  [{ Name: "bad", DriverOpts: { type: "tmpfs" } }, 400, 'missing required option: "device"'],
  [{ Name: "bad", DriverOpts: { size: "1m" } }, 400, "no quota support"],
  [{ Name: "bad", DriverOpts: { type: "cifs", device: "//127.0.0.1:99/x" } }, 400, "port not allowed"],
])("%j is refused", async (request, status, message) => {
  expect(await api.post("/volumes/create", request)).toMatchObject({
    status,
    body: { message: expect.stringContaining(message) },
  });
  expect(await exists("bad")).toBe(false);
});

// dockerd looks for the plugin for 15 seconds first.
davitTest("an unknown driver is not found", async () => {
  const { status, body } = await api.post("/volumes/create", { Name: "far", Driver: "nope" });
  expect([status, body.message]).toEqual([
    404,
    'create far: error looking up volume plugin nope: plugin "nope" not found',
  ]);
});

test("a request without a body makes an anonymous volume", async () => {
  expect(await api.post("/volumes/create")).toMatchObject({
    status: 201,
    body: { Name: expect.stringMatching(/^[0-9a-f]{64}$/) },
  });
});

test("an update needs a swarm", async () => {
  const { status, body } = await api.send("PUT", "/volumes/any?version=1", { Spec: {} });
  expect([status, body.message]).toEqual([
    503,
    "volume update only valid for cluster volumes, but swarm is unavailable",
  ]);
});

test("lists are filtered", async () => {
  await create("list-used", { Labels: { list: "1" } });
  await create("list-free", { Labels: { list: "2" } });
  await createWith(engine, ["-v", "list-used:/v"]);
  expect(await listed({ name: ["list-"], driver: ["local"] })).toEqual(["list-free", "list-used"]);
  expect(await listed({ label: ["list=2"] })).toEqual(["list-free"]);
  expect(await listed({ label: ["list"], dangling: ["false"] })).toEqual(["list-used"]);
  expect(await listed({ label: ["list"], dangling: ["true"] })).toEqual(["list-free"]);
  expect(await listed({ driver: ["other"] })).toEqual([]);
  expect((await api.get(`/volumes?${filtersQuery({ colour: ["red"] })}`)).status).toBe(400);
});

// dockerd does not count a container that has a volume from another and was never started.
davitTest("a volume stays until its last container is gone", async () => {
  const first = await createWith(engine, ["-v", "held:/a", "-v", "held:/b", "-v", "/anonymous"]);
  const second = await createWith(engine, ["--volumes-from", first]);
  const anonymous = (await volumesOf(first)).find((name) => name !== "held");
  expect((await api.get(`/volumes/${anonymous}`)).body.Labels).toEqual({ "com.docker.volume.anonymous": "" });
  await engine.docker("rm", "-v", first);
  expect(await api.delete("/volumes/held?force=1")).toMatchObject({
    status: 409,
    body: { message: `remove held: volume is in use - [${second}]` },
  });
  expect(await exists(anonymous)).toBe(true);
  await engine.docker("rm", "-v", second);
  expect([await exists(anonymous), await exists("held")]).toEqual([false, true]);
  expect((await api.delete("/volumes/held")).status).toBe(204);
});

test("prune takes unused anonymous volumes, and named ones when asked", async () => {
  const Labels = { prune: "" };
  const anonymous = await create("", { Labels });
  writeFileSync(`${anonymous.Mountpoint}/file`, "12345");
  for (const name of ["prune-named", "prune-used"]) await create(name, { Labels });
  await create("prune-kept", { Labels: { ...Labels, keep: "" } });
  await create("prune-device", { Labels, DriverOpts: { type: "tmpfs", device: "tmpfs" } });
  await createWith(engine, ["-v", "prune-used:/v"]);
  const prune = async (filters, prefix = "") =>
    (await api.post(`${prefix}/volumes/prune?${filtersQuery({ label: ["prune"], ...filters })}`)).body;

  expect(await prune({})).toEqual({ VolumesDeleted: [anonymous.Name], SpaceReclaimed: 5 });
  expect((await prune({ all: ["true"], "label!": ["keep"] })).VolumesDeleted).toEqual(["prune-named"]);
  expect((await prune({}, "/v1.41")).VolumesDeleted).toEqual(["prune-kept"]);
  expect(await prune({ all: ["1"] })).toEqual({ VolumesDeleted: [], SpaceReclaimed: 0 });
  expect(await listed({ label: ["prune"] })).toEqual(["prune-device", "prune-used"]);
});

test("disk usage gives a volume's size and users", async () => {
  await onHost((await create("sized")).Mountpoint, "mkdir d; head -c 1000 /dev/zero > d/a; ln d/a b");
  await createWith(engine, ["-v", "sized:/v"]);
  const { Volumes } = (await api.get("/system/df?type=volume")).body;
  expect(Volumes.find(({ Name }) => Name === "sized").UsageData).toEqual({ RefCount: 1, Size: 1000 });
});

test("a volume's life is told in events", async () => {
  let container;
  const events = await eventsDuring(engine, { type: ["volume"], volume: ["told"] }, async () => {
    container = await createWith(engine, ["-v", "told:/v:ro"]);
    await engine.docker("start", "-a", container);
    await engine.docker("rm", container);
    await api.delete("/volumes/told");
  });
  const driver = "local";
  expect(events).toEqual([
    ["create", { driver }],
    ["mount", { driver, container, destination: "/v", "read/write": "false", propagation: "" }],
    ["unmount", { driver, container }],
    ["destroy", { driver }],
  ]);
});

describe("populating", () => {
  const FACTS = "cd /data; stat -c '%n %u:%g %a' . *";
  const POPULATED = ". 70:70 700\nlink 0:0 777\nrows 70:71 640";

  beforeAll(async () => {
    const script = `mkdir -m 700 data bare; echo 1 > data/rows; ln -s rows data/link; ln -s /data alias
      chown 70:70 data bare; chown 70:71 data/rows; chmod 640 data/rows`;
    await imageWith(engine, "database", script, { Volumes: { "/data": {} } });
  });

  test("an empty volume gets the image's files, owner and mode, once", async () => {
    expect(await inContainer(engine, [], FACTS, "database")).toBe(POPULATED);
    expect(await inContainer(engine, ["-v", "populated:/data"], `${FACTS}; rm rows`, "database")).toBe(POPULATED);
    expect(
      await inContainer(
        engine,
        ["-v", "populated:/data", "-v", "bare:/bare"],
        "ls /data; stat -c %u:%a /bare",
        "database",
      ),
    ).toBe("link\n70:700");
    expect(await inContainer(engine, ["-v", "unpopulated:/data:nocopy"], "ls /data", "database")).toBe("");
  });

  test("a destination that is a symlink is read inside the image", async () => {
    await createWith(engine, ["-v", "by-link:/alias"], ["true"], "database");
    expect(await onHost(`${engine.dataRoot}/volumes/by-link/_data`, "ls")).toBe("link\nrows");
  });

  test("a declared volume gives way to the user's mount", async () => {
    expect(await volumesOf(await createWith(engine, ["--tmpfs", "/data"], ["true"], "database"))).toEqual([]);
  });

  davitTest("containers that are created together all find the volume whole", async () => {
    await imageWith(engine, "many", "mkdir data; touch data/{1..300}");
    const counts = [1, 2, 3].map(() => inContainer(engine, ["-v", "raced:/data"], "ls /data | wc -l", "many"));
    expect(await Promise.all(counts)).toEqual(["300", "300", "300"]);
  });

  davitTest("a create that fails leaves no volume behind", async () => {
    const before = await listed({});
    const { stderr } = await engine.tryDocker([
      "create",
      "-v",
      "orphan:/a",
      "-v",
      "/b",
      "-v",
      "/etc/passwd",
      "busybox",
    ]);
    expect(stderr).toContain("cannot mount volume over existing file");
    expect(await listed({})).toEqual(before);
  });
});

describe("options of the local driver", () => {
  const isMounted = (path) => readFileSync("/proc/self/mountinfo", "utf8").includes(` ${path} `);

  test("a file system is mounted while it is used", async () => {
    const DriverOpts = { type: "tmpfs", device: "tmpfs", o: "size=1m,uid=70,nosuid" };
    const { Mountpoint, Options } = await create("memory", { DriverOpts });
    expect(Options).toEqual(DriverOpts);
    expect(await inContainer(engine, ["-v", "memory:/v"], "grep ' /v ' /proc/mounts")).toMatch(
      /tmpfs rw,nosuid.*size=1024k,uid=70/,
    );
    await expect.poll(() => isMounted(Mountpoint)).toBe(false);
  });

  test("removing a volume that binds a folder keeps the folder's files", async () => {
    const device = scratchFolder();
    await create("bound", { DriverOpts: { type: "none", o: "bind", device } });
    await inContainer(engine, ["-v", "bound:/v"], "echo mine > /v/file");
    await engine.docker("volume", "rm", "bound");
    expect(await onHost(device, "cat file")).toBe("mine");
  });

  test("a mount that fails says why, and hides the password", async () => {
    await create("broken", { DriverOpts: { type: "none", device: "/absent", o: "bind,password=hunter2" } });
    const { stderr } = await engine.tryDocker(["run", "--rm", "--network=none", "-v", "broken:/v", "busybox", "true"]);
    expect(stderr).toMatch(/failed to mount local volume: mount \/absent:.*password=\*+: no such file or directory/);
  });
});
