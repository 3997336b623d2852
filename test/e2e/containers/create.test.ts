import { existsSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { HUB } from "../../support/hub.ts";
import { pushImage } from "../../support/publishing.ts";

const engine = useEngine();
const { api } = engine;
const count = async () => (await api.get("/containers/json?all=1")).body.length;

describe("settings over the image's", () => {
  beforeAll(async () => {
    const config = {
      Entrypoint: ["echo"],
      Cmd: ["inherited"],
      Env: ["A=1", "B=2"],
      Labels: { a: "image", b: "image" },
    };
    await pushImage(HUB, "library/entry", { config });
    await engine.docker("pull", "entry");
  });

  test.each([
    [{ Entrypoint: null }, ["echo", "inherited"]],
    [{ Cmd: ["mine"] }, ["echo", "mine"]],
    [{ Entrypoint: [], Cmd: ["true"] }, ["true"]],
    [{ Entrypoint: [""], Cmd: ["true"] }, ["true"]],
    [{ Entrypoint: "id" }, ["id"]],
  ])("%j runs %j", async (settings, command) => {
    const { Path, Args } = await engine.inspect(await engine.create(undefined, {}, { Image: "entry", ...settings }));
    expect([Path, ...Args]).toEqual(command);
  });

  test("variables and labels merge, and a bare name removes a variable", async () => {
    const id = await engine.run(
      ["/bin/env"],
      {},
      { Image: "entry", Entrypoint: [], Env: ["B", "C=x=y"], Labels: { b: "mine" } },
    );
    await api.post(`/containers/${id}/wait`);
    const variables = (await engine.docker("logs", id)).split("\n");
    expect(variables.filter((variable) => /^[ABC]=/.test(variable)).sort()).toEqual(["A=1", "C=x=y"]);
    expect((await engine.inspect(id)).Config.Labels).toEqual({ a: "image", b: "mine" });
  });
});

test("keys match in any case, and nulls and unknown keys are accepted", async () => {
  const { body } = await api.post("/containers/create", {
    image: "busybox",
    CMD: ["true"],
    hostconfig: { memory: 8e6, Dns: null },
    Env: null,
    Novel: 1,
  });
  expect(await engine.inspect(body.Id)).toMatchObject({ Config: { Cmd: ["true"] }, HostConfig: { Memory: 8e6 } });
});

test("empty lists and maps are as dockerd's", async () => {
  const id = await engine.run(
    SLEEPER,
    { PortBindings: { "81/tcp": [{ HostPort: "8081" }] } },
    { ExposedPorts: { "80/tcp": {}, "81/tcp": {} } },
  );
  const { Mounts, Config, NetworkSettings } = await engine.inspect(id);
  expect([Mounts, Config.Labels, NetworkSettings.Ports["80/tcp"]]).toEqual([[], {}, null]);
  expect((await engine.inspect(await engine.create(["true"], {}, { Volumes: {} }))).Config.Volumes).toBeNull();
  expect(NetworkSettings.Ports["81/tcp"][0].HostPort).toBe("8081");
});

test("a missing working directory is created, also under a volume", async () => {
  expect(await engine.docker("run", "--rm", "-v", "/data", "-w", "/data/a b/c", "busybox", "pwd")).toBe("/data/a b/c");
});

test("the working directory is there before the first start, also in a new volume", async () => {
  const plain = await engine.create(["true"], {}, { WorkingDir: "/srv/job/" });
  expect((await engine.inspect(plain)).Config.WorkingDir).toBe("/srv/job");
  expect(await engine.docker("diff", plain)).toBe("A /srv\nA /srv/job");
  const inVolume = await engine.create(["true"], {}, { WorkingDir: "/srv/job", Volumes: { "/srv": {} } });
  for (const id of [plain, inVolume])
    expect((await api.get(`/containers/${id}/archive?path=/srv/job/`)).status).toBe(200);
});

test("inspect tells where a running container's files are", async () => {
  const id = await engine.run(SLEEPER, { NetworkMode: "none" }, { StopTimeout: 0 });
  await engine.docker("exec", id, "touch", "/written");
  const { MergedDir, UpperDir } = (await engine.inspect(id)).GraphDriver.Data;
  expect([`${MergedDir}/bin/sh`, `${UpperDir}/written`, `${UpperDir}/bin`].map(existsSync)).toEqual([
    true,
    true,
    false,
  ]);
});

test("a chosen MAC address is in Config for the main network alone", async () => {
  await engine.docker("network", "create", "macs");
  const other = await engine.docker("network", "create", "other");
  const macOf = async (...flags) =>
    (await engine.inspect(await engine.docker("create", ...flags, "busybox"))).Config.MacAddress;
  expect(await macOf("--mac-address", "02:00:00:aa:bb:01")).toBe("02:00:00:aa:bb:01");
  expect(await macOf("--network", "name=macs,mac-address=02:00:00:aa:bb:02")).toBe("02:00:00:aa:bb:02");
  expect(await macOf("--network=macs", "--network", `name=${other},mac-address=02:00:00:aa:bb:03`)).toBeUndefined();
});

test("old API versions mean what they meant", async () => {
  const create = (version, rest) => api.post(`/v${version}/containers/create`, { Image: "busybox", ...rest });
  const inspected = async (...request) => engine.inspect((await create(...request)).body.Id);
  const on = (EndpointsConfig) => ({ NetworkingConfig: { EndpointsConfig } });
  const copied = await inspected("1.43", on({ bridge: { MacAddress: "02:00:00:aa:bb:04" } }));
  expect(copied.NetworkSettings.Networks.bridge.MacAddress).toBe("");
  expect((await create("1.43", on({ one: {}, two: {} }))).body.message).toContain("multiple network endpoints");
  expect((await inspected("1.24", { HostConfig: { AutoRemove: true } })).HostConfig.AutoRemove).toBe(false);
  const limited = await engine.create(["true"], { PidsLimit: 32 });
  await api.post(`/v1.39/containers/${limited}/update`, { PidsLimit: 0 });
  expect((await engine.inspect(limited)).HostConfig.PidsLimit).toBe(32);
});

describe("the container whose network is shared", () => {
  const sharing = (name) => ({ NetworkMode: `container:${name}` });
  const start = (id) => api.post(`/containers/${id}/start`);

  test("is looked for at the start, and gives its host name", async () => {
    const guest = await engine.create(["sh", "-c", "hostname; readlink /proc/self/ns/net"], sharing("late"));
    expect(await start(guest)).toMatchObject({ status: 500, body: { message: expect.stringContaining("late") } });
    await engine.docker("run", "-d", "--name=late", "--hostname=harbour", "busybox", ...SLEEPER);
    const namespace = await engine.docker("exec", "late", "readlink", "/proc/self/ns/net");
    expect(await engine.docker("start", "-a", guest)).toBe(`harbour\n${namespace}`);
  });

  test("must run, as must the one whose PIDs are shared", async () => {
    const stopped = await engine.create(["true"]);
    const guest = await engine.create(["true"], { NetworkMode: "none", PidMode: `container:${stopped}` });
    expect(await start(guest)).toMatchObject({
      status: 500,
      body: { message: `failed to join PID namespace: container ${stopped} is not running` },
    });
    expect((await start(await engine.create(["true"], sharing(stopped)))).status).toBe(409);
  });

  davitTest("cannot be itself, by any way round", async () => {
    for (const [name, owner] of Object.entries({ entrance: "ring1", ring1: "ring2", ring2: "ring1", me: "me" })) {
      await api.post(`/containers/create?name=${name}`, { Image: "busybox", HostConfig: sharing(owner) });
    }
    for (const name of ["me", "entrance"])
      expect((await start(name)).body.message).toContain("cannot join own network");
  });
});

davitTest.each([
  [{ Healthcheck: { Test: ["true"] } }, "healthcheck type"],
  [{ HostConfig: { Cgroup: "container:any" } }, "Cgroup"],
  [{ HostConfig: { UsernsMode: "keep-id" } }, "user namespace mode"],
  [{ MacAddress: "02:00:00:aa:bb:05", HostConfig: { NetworkMode: "host" } }, "MAC address"],
  [
    { HostConfig: { NetworkMode: "container:any" }, NetworkingConfig: { EndpointsConfig: { bridge: {} } } },
    "endpoints",
  ],
])("%j, which dockerd ignores, gets a warning", async (settings, subject) => {
  const { body } = await api.post("/containers/create", { Image: "busybox", ...settings });
  expect(body.Warnings).toEqual([expect.stringContaining(subject)]);
});

test("a container is found by ID, name and unique prefix, and keeps its ID when renamed", async () => {
  const { Id } = (await api.post("/containers/create?name=first", { Image: "busybox" })).body;
  for (const reference of [Id, Id.slice(0, 12), "first"]) expect((await engine.inspect(reference)).Id).toBe(Id);
  await engine.docker("rename", "first", "second");
  expect(await engine.inspect("second")).toMatchObject({ Id, Name: "/second" });
  expect(await api.get("/containers/first/json")).toMatchObject({
    status: 404,
    body: { message: "No such container: first" },
  });
  expect((await api.post("/containers/create?name=first", { Image: "busybox" })).status).toBe(201);
  expect((await api.post("/containers/second/rename?name=first")).status).toBe(409);
});

test("a prefix of several IDs is refused", async () => {
  const ids = await Promise.all(Array.from({ length: 17 }, () => engine.create(["true"])));
  const shared = ids.find((id) => ids.some((other) => other !== id && other[0] === id[0]))[0];
  expect((await api.get(`/containers/${shared}/json`)).body.message).toContain("multiple IDs found");
});

test("of several that ask for one name at once, one gets it", async () => {
  const replies = await Promise.all(
    Array.from({ length: 6 }, () => api.post("/containers/create?name=prize", { Image: "busybox" })),
  );
  expect(replies.map(({ status }) => status).sort()).toEqual([201, 409, 409, 409, 409, 409]);
});

describe("bad input is refused by name and leaves nothing", () => {
  async function expectRefusal(body, status, message, query = "?name=refused") {
    const before = await count();
    const request = typeof body === "string" ? body : { Image: "busybox", ...body };
    expect(await api.post(`/containers/create${query}`, request)).toMatchObject({
      status,
      body: { message: expect.stringContaining(message) },
    });
    expect(await count()).toBe(before);
  }

  test.each([
    ["{", 400, "invalid JSON"],
    [{ Cmd: 5 }, 400, ""],
    [{ Tty: "yes" }, 400, "Tty"],
    [{ Image: "nonesuch" }, 404, "No such image: nonesuch"],
    [{ StopSignal: "SIGNOPE" }, 400, "invalid signal: SIGNOPE"],
    [{ WorkingDir: "relative" }, 400, "needs to be an absolute path"],
    [{ Env: ["=x"] }, 400, "invalid environment variable"],
    [{ Hostname: "mine", HostConfig: { NetworkMode: "container:any" } }, 400, "conflicting options: hostname"],
    [{ HostConfig: { NetworkMode: "container" } }, 400, "invalid container format"],
    [{ HostConfig: { NetworkMode: "container:" } }, 400, "invalid container format"],
    [{ ExposedPorts: { "80/tcp": {} }, HostConfig: { NetworkMode: "container:any" } }, 400, "port exposing"],
    [{ HostConfig: { PidMode: "container:nonesuch" } }, 400, "No such container: nonesuch"],
    [{ Entrypoint: [""] }, 400, "no command specified"],
    [{ Healthcheck: { Interval: 5 } }, 400, "Interval in Healthcheck cannot be less than 1ms"],
    [{ HostConfig: { PortBindings: { "80/tcp": [{ HostPort: "99999" }] } } }, 400, "99999"],
    [{ HostConfig: { RestartPolicy: { Name: "sometimes" } } }, 400, "unknown policy 'sometimes'"],
    [{ HostConfig: { AutoRemove: true, RestartPolicy: { Name: "always" } } }, 400, "AutoRemove"],
  ])("%j", (body, status, message) => expectRefusal(body, status, message));

  test("a bad name", () => expectRefusal({}, 400, "Invalid container name (../x)", "?name=../x"));
  davitTest("a NUL in the command", () => expectRefusal({ Cmd: ["rm", "/tmp\0/x"] }, 400, "NUL"));
  davitTest("a body over the limit", () =>
    expectRefusal({ Labels: { big: "x".repeat(5 << 20) } }, 413, "limit of 4194304 bytes"),
  );

  test("the name of a refused container is free", async () => {
    await expectRefusal({ HostConfig: { Binds: ["/a:relative"] } }, expect.any(Number), "relative");
    expect((await api.post("/containers/create?name=refused", { Image: "busybox" })).status).toBe(201);
  });
});
