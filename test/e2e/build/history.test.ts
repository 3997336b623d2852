import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { contextOf, entriesOf, tryBuild } from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run, tryRun } from "../../support/host.ts";

const engine = useEngine({ buildx: true, pull: false });
const WAIT = { timeout: 60_000, interval: 200 };

const history = (...args) => engine.tryDocker(["buildx", "history", ...args]);
const inspect = async (...ref) => JSON.parse((await history("inspect", "--format=json", ...ref)).stdout);
const listed = async () => (await history("ls", "--format=json")).stdout.split("\n").filter(Boolean).map(JSON.parse);

/** The plugin itself, so that a signal reaches it. */
function startBuildx(args) {
  const child = spawn(`${engine.env.DOCKER_CONFIG}/cli-plugins/docker-buildx`, args, { env: engine.env });
  const started = {
    text: "",
    exited: once(child, "exit").then(([code]) => code),
    interrupt: () => child.kill("SIGINT"),
  };
  child.stderr.on("data", (data) => {
    started.text += data;
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  return started;
}

test("a build is recorded with its provenance and log, outlasts a restart, and can be removed", async () => {
  const context = contextOf({ Dockerfile: "FROM busybox\nARG N\nRUN echo $((N * 2))x" });
  const built = await tryBuild(engine, "buildx", ["--build-arg=N=21", `--metadata-file=${context}/m.json`, context]);
  expect(built.code).toBe(0);
  const metadata = JSON.parse(readFileSync(`${context}/m.json`, "utf8"));
  expect(metadata["buildx.build.provenance"]).toMatchObject({
    materials: [{ uri: expect.stringContaining("pkg:docker/busybox@latest?"), digest: { sha256: expect.any(String) } }],
    invocation: { parameters: { args: { "build-arg:N": "21" } } },
  });
  const ref = metadata["buildx.build.ref"].split("/").at(-1);

  await engine.stop();
  await engine.start();
  expect(await inspect(ref)).toMatchObject({ Status: "completed", BuildArgs: [{ Name: "N", Value: "21" }] });
  expect((await history("logs", ref)).stderr).toMatch(/\[2\/2\] RUN echo.* 42x\n/s);
  const exported = await entriesOf(gunzipSync((await history("export", "--finalize", ref)).bytes));
  const blobs = Array.from(exported.values(), ({ content }) => `${content}`);
  expect(blobs).toContainEqual(expect.stringContaining("42x"));
  // dockerd keeps no trace.
  if (engine.kind === "davit") expect(blobs).toContainEqual(expect.stringMatching(/RUN echo.*"SpanContext"/s));

  expect((await history("rm", ref)).code).toBe(0);
  expect(await listed()).toEqual([]);
});

davitTest("a failed build's record says why, and holds no secret", async () => {
  const [mounted, argument] = [randomBytes(12).toString("hex"), randomBytes(12).toString("hex")];
  const Dockerfile = `FROM busybox
ARG API_TOKEN
RUN --mount=type=secret,id=s echo "<$(cat /run/secrets/s)> $API_TOKEN"; exit 3`;
  const flags = ["--secret=id=s,env=VALUE", `--build-arg=API_TOKEN=${argument}`, contextOf({ Dockerfile })];
  expect((await tryBuild(engine, "buildx", flags, { env: { VALUE: mounted } })).text).toContain(`<${mounted}>`);
  const record = await inspect();
  expect(record).toMatchObject({ Status: "failed", Error: { Message: expect.stringContaining("exit code: 3") } });
  expect(record.Error.Logs.join()).toContain(`<${"*".repeat(24)}>`);
  const folder = await run("find", [engine.dataRoot, "-maxdepth", "2", "-name", "history"]);
  expect((await tryRun("grep", ["-rl", "-e", mounted, "-e", argument, folder])).code).toBe(1);
});

test("a running build is listed and can be followed, and ends as cancelled", async () => {
  const context = contextOf({ Dockerfile: "FROM busybox\nRUN echo $((6 * 7))x; sleep 1000" });
  const client = startBuildx(["build", "--progress=plain", context]);
  await expect.poll(() => client.text, WAIT).toContain("42x");
  expect((await history("ls")).stdout).toContain("Running");
  const { Ref, Status } = await inspect();
  expect(Status).toBe("running");
  const follower = startBuildx(["history", "logs", Ref]);
  await expect.poll(() => follower.text, WAIT).toContain("42x");

  client.interrupt();
  expect(await follower.exited).toBe(0);
  await expect.poll(async () => (await inspect(Ref)).Status, WAIT).toBe("canceled");
});
