import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { build, contextOf, tryBuild } from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run, scratchFolder } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";

// dockerd has these only with the containerd image store.
const engine = useEngine({ buildx: true });
const RANDOM = "cat /proc/sys/kernel/random/uuid";

/** Each file holds a text of its own for each time that its step has run. */
const project = () =>
  contextOf({
    Dockerfile: `FROM busybox AS compile
RUN ${RANDOM} >/dependencies
COPY source /
RUN ${RANDOM} >/program
FROM busybox
COPY --from=compile /dependencies /program /
COPY settings /
ENV READY=1`,
    source: "1",
    settings: "1",
  });

/** Builds as a fresh machine would. */
async function buildAfresh(...args) {
  await engine.tryDocker(["rmi", "app"]);
  await engine.docker("builder", "prune", "-af");
  const { id, text } = await build(engine, "buildx", ["--network=none", "-t", "app", ...args]);
  const files = await engine.docker("run", "--rm", "--network=none", "app", "cat", "/dependencies", "/program");
  const [dependencies, program] = files.split("\n");
  return { id, text, dependencies, program };
}

davitTest.for(["registry", "local"])("a %s cache with mode=max spares every unchanged step", async (type) => {
  const [context, folder] = [project(), scratchFolder("cache")];
  const [to, from] = type === "local" ? [`dest=${folder}`, `src=${folder}`] : Array(2).fill(`ref=${HUB}/max:cache`);
  const flags = [`--cache-to=type=${type},mode=max,${to}`, `--cache-from=type=${type},${from}`, context];
  const first = await buildAfresh(...flags);
  const second = await buildAfresh(...flags);
  expect(second.id).toBe(first.id);

  // The second build fetched nothing of the first stage, and has still passed it on.
  writeFileSync(`${context}/source`, "2");
  const third = await buildAfresh(...flags);
  expect([third.dependencies === first.dependencies, third.program === first.program]).toEqual([true, false]);
});

davitTest(
  "with mode=min a stage is skipped while it is unchanged, and run again when its files are needed",
  async () => {
    const context = project();
    const flags = [`--cache-to=type=registry,ref=${HUB}/min`, `--cache-from=${HUB}/min`, context];
    const first = await buildAfresh(...flags);
    writeFileSync(`${context}/settings`, "2");
    expect((await buildAfresh(...flags)).program).toBe(first.program);
    writeFileSync(`${context}/source`, "2");
    const rebuilt = await buildAfresh(...flags);
    expect(rebuilt.dependencies).not.toBe(first.dependencies);
    expect((await buildAfresh(...flags)).program).toBe(rebuilt.program);
  },
);

davitTest("an image with an inline cache, pushed by the build, spares its other stages", async () => {
  const [context, name, metadata] = [project(), `${HUB}/inline`, `${scratchFolder()}/metadata.json`];
  await build(engine, "buildx", [
    "--network=none",
    "--cache-to=type=inline",
    "--push",
    "-t",
    name,
    `--metadata-file=${metadata}`,
    context,
  ]);
  const program = await engine.docker("run", "--rm", "--network=none", name, "cat", "/program");
  const pushed = JSON.parse(readFileSync(metadata))["containerimage.digest"];
  expect((await engine.api.get(`/distribution/${name}/json`)).body.Descriptor.digest).toBe(pushed);
  await engine.docker("rmi", name);
  expect((await buildAfresh(`--cache-from=${name}`, context)).program).toBe(program);
});

davitTest("a cache whose layers are gone, or that is damaged, only makes the build slower", async () => {
  const [context, folder] = [project(), scratchFolder("cache")];
  const first = await buildAfresh(`--cache-to=type=local,dest=${folder}`, context);
  const blobs = () => readdirSync(`${folder}/blobs/sha256`).map((name) => `${folder}/blobs/sha256/${name}`);
  for (const path of blobs().filter((each) => readFileSync(each)[0] === 0x1f)) rmSync(path);
  const second = await buildAfresh(`--cache-from=type=local,src=${folder}`, context);
  expect(second.program).not.toBe(first.program);

  await run("sed", ["-i", "s/steps/stops/", ...blobs()]);
  const { text } = await buildAfresh(`--cache-from=type=local,src=${folder}`, context);
  expect(text).toContain("does not match its digest");
});

davitTest("a cache that cannot be written fails the build, unless errors are to be ignored", async () => {
  const args = (more) => [
    `--cache-to=type=registry,ref=127.0.0.1:1/cache${more}`,
    contextOf({ Dockerfile: "FROM scratch\nENV A=1" }),
  ];
  const results = await Promise.all(["", ",ignore-error=true"].map((more) => tryBuild(engine, "buildx", args(more))));
  expect(results.map(({ code }) => code)).toEqual([1, 0]);
});

const lastLayerOf = async (id) => (await engine.api.get(`/images/${id}/json`)).body.RootFS.Layers.at(-1);

davitTest("COPY --link keeps its layer when what is below it changes, also through a cache", async () => {
  const context = contextOf({
    Dockerfile: `FROM busybox\nARG N\nRUN echo $N >/home/n\nCOPY --link file /home/app/`,
    file: "1",
  });
  const flags = ["--network=none", `--cache-to=type=registry,ref=${HUB}/link`, `--cache-from=${HUB}/link`, context];
  const layers = [];
  for (const n of [1, 2, 3]) {
    if (n === 3) await engine.docker("builder", "prune", "-af");
    // A new copy would have another time.
    await run("touch", ["-d", `@${n}`, `${context}/file`]);
    const { id } = await build(engine, "buildx", ["--build-arg", `N=${n}`, ...flags]);
    expect(await engine.docker("run", "--rm", "--network=none", id, "cat", "/home/n", "/home/app/file")).toBe(
      `${n}\n1`,
    );
    layers.push(await lastLayerOf(id));
    await engine.docker("rmi", id);
  }
  expect(new Set(layers).size).toBe(1);
});

davitTest("COPY --link goes through a symlink, and leaves the mode of a folder", async () => {
  const Dockerfile = "FROM busybox\nRUN ln -s home /link\nCOPY --link file /link/\nCOPY --link file /tmp/";
  const { id } = await build(engine, "buildx", ["--network=none", contextOf({ Dockerfile, file: "1" })]);
  const script = "cat /home/file /tmp/file; stat -c ' %a' /tmp";
  expect(await engine.docker("run", "--rm", "--network=none", id, "sh", "-c", script)).toBe("11 1777");
});

davitTest("the docker and oci outputs write an image that others can read, and leave the store alone", async () => {
  const [context, folder] = [contextOf({ Dockerfile: "FROM busybox\nCOPY file /", file: "exported" }), scratchFolder()];
  const outputs = [
    `type=docker,dest=${folder}/docker.tar`,
    `type=oci,dest=${folder}/oci.tar`,
    `type=oci,tar=false,dest=${folder}/layout`,
  ];
  await engine.docker("build", "-q", "-t", "exported:1", ...outputs.flatMap((output) => ["-o", output]), context);
  expect((await engine.api.get("/images/exported:1/json")).status).toBe(404);
  for (const source of [
    `docker-archive:${folder}/docker.tar`,
    `oci-archive:${folder}/oci.tar`,
    `oci:${folder}/layout`,
  ]) {
    await run("skopeo", ["copy", "-q", source, `dir:${scratchFolder()}`]);
  }
  await engine.docker("load", "-i", `${folder}/docker.tar`);
  expect(await engine.docker("run", "--rm", "--network=none", "exported:1", "cat", "/file")).toBe("exported");
});
