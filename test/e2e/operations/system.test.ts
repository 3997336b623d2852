import { chmodSync, statSync } from "node:fs";
import { availableParallelism, hostname, release, totalmem } from "node:os";
import { expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";

const engine = useEngine({ args: ["--label", "tier=gold", "--experimental", "--node-generic-resource", "gpu=2"] });

test.each(["GET", "HEAD"])("%s /_ping tells clients what they may use", async (method) => {
  expect(await engine.api.send(method, "/_ping")).toMatchObject({
    status: 200,
    text: method === "GET" ? "OK" : "",
    headers: {
      "api-version": "1.51",
      "builder-version": "2",
      "docker-experimental": "true",
      swarm: "inactive",
      "cache-control": "no-cache, no-store, must-revalidate",
      "content-type": "text/plain; charset=utf-8",
    },
  });
});

test("every reply says whether experimental features are on", async () => {
  expect((await engine.api.get("/containers/none/json")).headers["docker-experimental"]).toBe("true");
});

test("version gives the Docker release and the engine's parts", async () => {
  const version = JSON.parse(await engine.docker("version", "--format={{json .Server}}"));
  expect(version).toMatchObject({
    ApiVersion: "1.51",
    MinAPIVersion: "1.24",
    KernelVersion: release(),
    Experimental: true,
  });
  expect(version.Version).toMatch(/^28\.5\./);
  const parts = Object.fromEntries(version.Components.map(({ Name, Version }) => [Name, Version]));
  expect(parts).toMatchObject({ Engine: version.Version, containerd: expect.stringMatching(/^v?\d\.\d/) });
  expect(parts.crun ?? parts.runc).toMatch(/^\d+\.\d/);
});

davitTest("version names Davit", async () => {
  expect(await engine.docker("version")).toMatch(/^Server: Davit \d+\.\d+\.\d+$/m);
});

test("info counts what the engine holds, and describes the host", async () => {
  const none = { NetworkMode: "none" };
  const ids = await Promise.all([engine.run(SLEEPER, none), engine.run(SLEEPER, none), engine.create(["true"])]);
  await engine.docker("pause", ids[0]);
  const events = await engine.api.open("GET", "/events");

  expect((await engine.api.get("/info")).body).toMatchObject({
    Containers: 3,
    ContainersRunning: 1,
    ContainersPaused: 1,
    ContainersStopped: 1,
    Images: 1,
    NEventsListener: 1,
    Name: hostname(),
    NCPU: availableParallelism(),
    MemTotal: totalmem(),
    OperatingSystem: expect.stringContaining("Debian"),
    DockerRootDir: engine.dataRoot,
    Labels: ["tier=gold"],
    GenericResources: [{ DiscreteResourceSpec: { Kind: "gpu", Value: 2 } }],
    ExperimentalBuild: true,
    LoggingDriver: "json-file",
    MemoryLimit: true,
    Plugins: { Volume: ["local"], Network: expect.arrayContaining(["bridge", "host", "null"]) },
    RegistryConfig: {
      Mirrors: ["http://127.0.0.1:5000/"],
      InsecureRegistryCIDRs: expect.arrayContaining(["127.0.0.0/8"]),
    },
    SecurityOptions: expect.arrayContaining(["name=seccomp,profile=builtin"]),
    Swarm: { LocalNodeState: "inactive" },
  });
  events.destroy();
  await engine.docker("rm", "-f", ...ids);
});

test("info has the older shape for an older client", async () => {
  const { body } = await engine.api.get("/v1.24/info");
  expect(body.SecurityOptions).toContain("seccomp");
  expect(body.RuncCommit.Expected).toBe(body.RuncCommit.ID);
  expect(body).not.toHaveProperty("Containerd");
});

test("df sizes images, containers and volumes", async () => {
  const write = "head -c 300000 /dev/zero >/own; head -c 70000 /dev/zero >/data/kept";
  await engine.docker("run", "--name=writer", "--network=none", "-v", "measured:/data", "busybox", "sh", "-c", write);

  const { body } = await engine.api.get("/system/df");
  expect(body).toMatchObject({
    Images: [{ RepoTags: ["busybox:latest"], Containers: 1, SharedSize: 0, Size: body.LayersSize }],
    Containers: [{ Names: ["/writer"] }],
    Volumes: [{ Name: "measured", UsageData: { RefCount: 1, Size: 70000 } }],
    BuildCache: [],
  });
  expect(body.LayersSize).toBeGreaterThan(500_000);
  expect(body.Containers[0].SizeRw).toBeGreaterThanOrEqual(300_000);
  expect(await engine.docker("system", "df")).toMatch(/^Local Volumes +1 +1 +70kB/m);

  const partial = (await engine.api.get("/system/df?type=volume&type=build-cache")).body;
  expect(partial).toEqual({ ...body, LayersSize: 0, Images: null, Containers: null });
  expect(await engine.api.get("/system/df?type=other")).toMatchObject({
    status: 400,
    body: { message: expect.stringContaining("other") },
  });
});

davitTest("the OpenAPI document is served, and only Swagger UI's own files", async () => {
  expect((await engine.api.get("/openapi.json")).body.paths["/info"].get.operationId).toBe("SystemInfo");
  expect((await engine.api.get("/docs/swagger-ui.css")).headers["content-type"]).toBe("text/css");
  for (const name of ["package.json", "..%2F..%2Fpackage.json"]) {
    expect((await engine.api.get(`/docs/${name}`)).status).toBe(404);
  }
});

test("a filter that would backtrack for years does not stall the daemon", async () => {
  await engine.docker("volume", "create", `${"a".repeat(60)}b`);
  expect(await engine.docker("volume", "ls", "--quiet", "--filter", "name=^(a+)+$")).toBe("");
});

davitTest("a data root that was open to every user is closed at boot", async () => {
  await engine.stop();
  chmodSync(engine.dataRoot, 0o755);
  await engine.start();
  expect(statSync(engine.dataRoot).mode & 0o777).toBe(0o710);
});
