import { writeFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { GenericContainer, Network, Wait } from "testcontainers";
import { beforeAll, expect, test } from "vitest";
import { pushNginx, pushRedis } from "../../support/debian-images.ts";
import { useEngine } from "../../support/engine.ts";
import { scratchFolder } from "../../support/host.ts";

const engine = useEngine({ pull: false });
const patient = (image) => new GenericContainer(image).withStartupTimeout(100_000);

beforeAll(async () => {
  // Its reaper is an image from Docker Hub, which the test host cannot reach.
  const { DOCKER_HOST, DOCKER_CONFIG } = engine.env;
  Object.assign(process.env, { DOCKER_HOST, DOCKER_CONFIG, TESTCONTAINERS_RYUK_DISABLED: "true" });
  await Promise.all([pushRedis(), pushNginx()]);
});

test("files are copied in before the start, and served on a mapped port", async () => {
  const folder = scratchFolder("site");
  writeFileSync(`${folder}/page.txt`, "from a file");
  await using web = await patient("nginx")
    .withExposedPorts(80)
    .withCopyContentToContainer([{ content: "from a string", target: "/srv/content.txt" }])
    .withCopyFilesToContainer([{ source: `${folder}/page.txt`, target: "/srv/file.txt" }])
    .withCopyDirectoriesToContainer([{ source: folder, target: "/srv/folder" }])
    .withWaitStrategy(Wait.forHttp("/content.txt", 80).forStatusCode(200))
    .start();
  const page = async (path) => (await fetch(`http://${web.getHost()}:${web.getMappedPort(80)}/${path}`)).text();
  const pages = await Promise.all(["content.txt", "file.txt", "folder/page.txt"].map(page));
  expect(pages).toEqual(["from a string", "from a file", "from a file"]);
  expect(`${await buffer(await web.copyArchiveFromContainer("/srv/content.txt"))}`).toContain("from a string");

  await web.restart();
  expect(await page("file.txt")).toBe("from a file");
});

test.each([
  ["listening ports", Wait.forListeningPorts()],
  ["a log message", Wait.forLogMessage(/Ready to accept connections/)],
  ["the health check", Wait.forHealthCheck()],
  ["a command", Wait.forSuccessfulCommand("redis-cli ping")],
])("waiting for %s ends only when the server is ready", async (_name, strategy) => {
  await using redis = await patient("redis")
    .withCommand(["sh", "-c", "sleep 0.5; exec redis-server --protected-mode no"])
    .withExposedPorts(6379)
    .withHealthCheck({ test: ["CMD", "redis-cli", "ping"], interval: 200, retries: 1000 })
    .withWaitStrategy(strategy)
    .start();
  expect(await redis.exec(["redis-cli", "ping"])).toMatchObject({ exitCode: 0, stdout: "PONG\n" });
});

test("containers on a network find each other by alias, and nothing is left afterwards", async () => {
  const network = await new Network().start();
  const redis = await patient("redis").withNetwork(network).withNetworkAliases("store").withExposedPorts(6379).start();
  const writer = await patient("redis")
    .withNetwork(network)
    .withCommand(["redis-cli", "-h", "store", "set", "written", "by name"])
    .withWaitStrategy(Wait.forOneShotStartup())
    .start();
  const read = await redis.exec(["redis-cli", "-h", redis.getIpAddress(network.getName()), "get", "written"]);
  expect(read.stdout).toBe("by name\n");

  await Promise.all([writer.stop(), redis.stop()]);
  await network.stop();
  expect(await engine.docker("ps", "-aq")).toBe("");
  expect(await engine.docker("network", "ls", "-q", "--filter", "type=custom")).toBe("");
});
