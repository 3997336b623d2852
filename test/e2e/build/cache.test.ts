import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readdirSync, utimesSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { filtersQuery } from "../../support/api-client.ts";
import { build, contextOf, readImage } from "../../support/builds.ts";
import { editTable } from "../../support/crashes.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run, tryRun, until } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { expectNothingLeaked, holdings, REPEATS_TO_SHOW_A_LEAK } from "../../support/leaks.ts";

const engine = useEngine({ buildx: true });

const RANDOM = "RUN cat /proc/sys/kernel/random/uuid >> /random";
const records = async () => (await engine.api.get("/system/df?type=build-cache")).body.BuildCache ?? [];
const prune = async (query) => (await engine.api.post(`/build/prune?${query}`)).body;
const ctr = (...args) =>
  run("ctr", ["--address", `${engine.execRoot}/containerd/containerd.sock`, "--namespace", "davit", ...args], {
    env: engine.env,
  });
const stored = async () => ({
  leases: await ctr("leases", "ls", "-q"),
  snapshots: (await ctr("snapshots", "ls")).match(/^build-\S+/gm)?.sort(),
});

davitTest("is keyed by content, serves both builders, and survives a restart", async () => {
  const context = contextOf({ Dockerfile: `FROM busybox\nCOPY a /\n${RANDOM}\nLABEL x=1`, a: "1", other: "1" });
  const idOf = async (builder, ...flags) => (await build(engine, builder, [...flags, context])).id;
  const first = await idOf("classic");
  await engine.docker("rmi", first);
  await engine.stop();
  await engine.start();

  utimesSync(`${context}/a`, 1, 1);
  writeFileSync(`${context}/other`, "2");
  expect(await idOf("buildx")).toBe(first);
  writeFileSync(`${context}/a`, "2");
  utimesSync(`${context}/a`, 1, 1);
  const changed = await idOf("buildx");
  expect(changed).not.toBe(first);
  const fresh = await idOf("classic", "--no-cache");
  expect(fresh).not.toBe(changed);
  expect(await idOf("classic")).toBe(fresh);
});

davitTest("a damaged record is built again and dropped, and the others stay cached", async () => {
  const contexts = ["sound", "spoilt"].map((name) => contextOf({ Dockerfile: `FROM busybox\n${RANDOM} # ${name}` }));
  const idOf = async (context) => (await build(engine, "classic", [context])).id;
  const [sound, spoilt] = [await idOf(contexts[0]), await idOf(contexts[1])];
  const { ID } = (await records()).find(({ Description }) => Description.includes("spoilt"));
  await engine.stop();
  await editTable(engine, "build-cache", (table) => table.put(ID, JSON.stringify({ id: ID })));
  await engine.start();

  expect(await idOf(contexts[0])).toBe(sound);
  expect(await idOf(contexts[1])).not.toBe(spoilt);
  await expect.poll(() => engine.log()).toMatch(new RegExp(`damaged.*${ID}|${ID}.*damaged`));
  await engine.stop();
  await editTable(engine, "build-cache", (table) => expect(table.get(ID)).toBeUndefined());
  await engine.start();
});

davitTest("after a power cut, results that were not yet flushed are built again", async () => {
  const contexts = ["flushed", "late"].map((name) => contextOf({ Dockerfile: `FROM busybox\n${RANDOM} # ${name}` }));
  const idOf = async (context) => (await build(engine, "classic", [context])).id;
  const flushed = await idOf(contexts[0]);
  await engine.stop();
  await engine.start();
  const late = await idOf(contexts[1]);
  await engine.stop("SIGKILL");
  // To the daemon, this is a host that has started again.
  await run("mount", ["--bind", `${contextOf({ id: randomUUID() })}/id`, "/proc/sys/kernel/random/boot_id"]);
  await engine.start();
  expect(await idOf(contexts[0])).toBe(flushed);
  expect(await idOf(contexts[1])).not.toBe(late);
});

davitTest("a stage that is built again but gives the same files leaves later steps cached", async () => {
  const context = contextOf({
    Dockerfile: `FROM busybox AS a\nARG V\nRUN echo same > /f\nFROM busybox\nCOPY --from=a /f /\n${RANDOM}`,
  });
  const first = await build(engine, "buildx", ["--build-arg=V=1", context]);
  expect((await build(engine, "buildx", ["--build-arg=V=2", context])).id).toBe(first.id);
  // That stage was never packed, and the daemon that made it is gone.
  await engine.stop();
  await engine.start();
  const { id } = await build(engine, "classic", ["--build-arg=V=1", "--target=a", context]);
  expect(`${(await readImage(engine, id)).files.get("/f").content}`).toBe("same\n");
});

davitTest("--cache-from takes steps from an image, also one in a registry", async () => {
  const name = `${HUB}/cache`;
  const context = contextOf({ Dockerfile: `FROM busybox\nENV a=1\n${RANDOM}\nCOPY a /`, a: "1" });
  const first = await build(engine, "classic", ["-t", name, context]);
  const { document } = await readImage(engine, name);
  await engine.docker("push", name);
  await engine.docker("rmi", name);
  await prune("all=1");
  expect((await build(engine, "buildx", ["--cache-from", name, context])).id).toBe(first.id);

  writeFileSync(`${context}/a`, "2");
  await engine.docker("pull", name);
  const second = await readImage(engine, (await build(engine, "classic", ["--cache-from", name, context])).id);
  const same = second.document.rootfs.diff_ids.map((id, index) => id === document.rootfs.diff_ids[index]);
  expect(same).toEqual([true, true, false]);
});

test("--pull takes a base that has moved", async () => {
  const name = `${HUB}/moving`;
  await build(engine, "classic", ["-t", name, contextOf({ Dockerfile: "FROM busybox\nLABEL v=new" })]);
  await engine.docker("push", name);
  await engine.docker("tag", "busybox", name);
  const context = contextOf({ Dockerfile: `FROM ${name}\nLABEL own=1` });
  const labelOf = async (...flags) =>
    engine.docker(
      "inspect",
      "-f",
      '{{index .Config.Labels "v"}}',
      (await build(engine, "classic", [...flags, context])).id,
    );
  expect([await labelOf(), await labelOf("--pull")]).toEqual(["", "new"]);
});

davitTest("shows in system df, and prune frees it", async () => {
  await engine.docker("image", "prune", "-f");
  await prune("all=1");
  const before = await stored();
  const Dockerfile = `FROM busybox AS a
RUN --mount=type=cache,target=/c head -c 300000 /dev/zero | tee /big > /c/big
FROM busybox
COPY --from=a /etc/group /copied`;
  await build(engine, "classic", ["-t", "kept", contextOf({ Dockerfile })]);
  // The first stage has become an image too.
  await engine.docker("image", "prune", "-f");
  const listed = await records();
  expect(listed.map(({ Type, Shared, InUse, Size }) => [Type, Shared, InUse, Size >= 300000]).sort()).toEqual([
    ["exec.cachemount", false, false, true],
    ["regular", false, false, true],
    ["regular", true, false, false],
  ]);
  expect(await engine.docker("buildx", "du", "--verbose", "--filter", "type=exec.cachemount")).toMatch(
    /^ID:.*cached mount \/c/s,
  );

  expect(await prune(filtersQuery({ until: ["1h"] }))).toEqual({
    CachesDeleted: null,
    SpaceReclaimed: 0,
  });
  expect(await prune("reserved-space=100000000")).toEqual({ CachesDeleted: null, SpaceReclaimed: 0 });
  await engine.docker("builder", "prune", "-f", "--filter", "type=exec.cachemount");
  expect(readdirSync(`${engine.dataRoot}/build/cache-mounts`)).toEqual([]);
  expect((await prune("")).SpaceReclaimed).toBeGreaterThanOrEqual(300000);
  expect(await prune("all=1")).toMatchObject({ CachesDeleted: [expect.any(String)], SpaceReclaimed: 0 });
  expect(await records()).toEqual([]);

  expect(await engine.docker("run", "--rm", "kept", "cat", "/copied")).toContain("root");
  await engine.docker("rmi", "kept");
  await expect.poll(stored).toEqual(before);
});

/** Starts a build whose step never ends, and resolves once that step runs. */
async function endlessBuild(builder, lines) {
  const context = contextOf({
    Dockerfile: `FROM busybox\nRUN --mount=type=secret,id=s --mount=target=/c seq ${lines}; sleep 1000; : endless-step`,
  });
  const secret = builder === "buildx" ? ["--secret", "id=s,env=HOME"] : [];
  const env = { ...engine.env, DOCKER_BUILDKIT: builder === "buildx" ? "1" : "0" };
  const client = spawn("docker", ["build", ...secret, context], { env, stdio: "ignore", detached: true });
  const exited = once(client, "exit");
  await until("the step", stepRuns);
  return { exited, signal: (name) => process.kill(-client.pid, name) };
}

const stepRuns = async () => (await tryRun("pgrep", ["-f", "^/bin/sh -c .*endless-step"])).code === 0;

davitTest.each([
  ["a classic build is cancelled", "classic", (client) => client.signal("SIGINT"), REPEATS_TO_SHOW_A_LEAK],
  ["a buildx build is cancelled", "buildx", (client) => client.signal("SIGINT"), 1],
  ["buildx is killed", "buildx", (client) => client.signal("SIGKILL"), REPEATS_TO_SHOW_A_LEAK],
  ["the daemon stops", "classic", () => engine.stop().then(() => engine.start()), 1],
  ["the daemon is killed", "buildx", () => engine.stop("SIGKILL").then(() => engine.start()), 1],
])("nothing is left when %s", { timeout: 300_000 }, async (_, builder, interrupt, repeats) => {
  const before = { ...(await stored()), held: await holdings(engine) };
  for (let n = 0; n < repeats; n++) {
    const client = await endlessBuild(builder, n === 0 ? 1_000_000 : 1);
    await interrupt(client);
    await client.exited;
    await expect.poll(stepRuns).toBe(false);
  }
  await expect.poll(() => readdirSync(`${engine.dataRoot}/build/jobs`)).toEqual([]);
  expect(readdirSync(`${engine.execRoot}/build`)).toEqual([]);
  await expectNothingLeaked(engine, before.held);
  await expect.poll(stored).toEqual({ leases: before.leases, snapshots: before.snapshots });
});
