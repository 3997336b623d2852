import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { filtersQuery } from "../../support/api-client.ts";
import { build, contextOf, readImage, tryBuild } from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { pushImage, putManifest, putOciImage } from "../../support/publishing.ts";
import { serve } from "../../support/servers.ts";
import { busyboxLayer, layerOf, randomLayer } from "../../support/stand-in-images.ts";

// Whatever emulators the machine has, this host shows none.
const engine = useEngine({
  buildx: true,
  prepare: () => run("mount", ["-t", "tmpfs", "tmpfs", "/proc/sys/fs/binfmt_misc"]),
});

const HOST = process.arch === "x64" ? "amd64" : process.arch;
const marked = (text) => layerOf((root) => writeFileSync(`${root}/mark`, `${text}\n`));
const read = async (image, path) => `${(await readImage(engine, image)).files.get(path)?.content}`;
const built = async (builder, Dockerfile, ...flags) =>
  (await build(engine, builder, [...flags, contextOf({ Dockerfile })])).id;
const platformOf = (image) => engine.docker("inspect", "-f", "{{.Os}}/{{.Architecture}}/{{.Variant}}", image);

/** An index whose images all have the host's programs, and their own architecture in /mark. */
async function pushIndex(repository) {
  const manifests = [];
  for (const platform of [{ architecture: HOST }, { architecture: "s390x" }, { architecture: "arm", variant: "v6" }]) {
    const layers = [busyboxLayer(), marked(platform.architecture)];
    const { descriptor } = await putOciImage(repository, platform.architecture, layers, platform);
    manifests.push({ ...descriptor, platform: { os: "linux", ...platform } });
  }
  await putManifest(repository, "latest", { mediaType: "application/vnd.oci.image.index.v1+json", manifests });
  return repository;
}

test("each stage and each image that is read has its own platform", async () => {
  const name = await pushIndex(`${HUB}/several`);
  await engine.docker("pull", name);
  const Dockerfile = `FROM --platform=$BUILDPLATFORM ${name} AS compile
ARG TARGETPLATFORM TARGETVARIANT BUILDARCH
COPY --from=${name} /mark /read
RUN echo $(cat /mark /read) $TARGETPLATFORM $TARGETVARIANT $BUILDARCH > /program
FROM ${name}
COPY --from=compile /program /`;
  const outcomeFor = async (platform) => {
    const id = await built("buildx", Dockerfile, `--platform=${platform}`);
    return [await platformOf(id), await read(id, "/mark"), await read(id, "/program")];
  };
  expect(await outcomeFor("linux/arm/v6")).toEqual(["linux/arm/v6", "arm\n", `${HOST} arm linux/arm/v6 v6 ${HOST}\n`]);
  expect(await outcomeFor("s390x")).toEqual(["linux/s390x/", "s390x\n", `${HOST} s390x linux/s390x ${HOST}\n`]);
  expect(await platformOf(name)).toBe(`linux/${HOST}/`);
});

test.each([
  ["buildx", "FROM --platform=linux/s390x $INDEX", [], "linux/s390x/"],
  ["buildx", "FROM --platform=$BUILDPLATFORM busybox", ["--platform=linux/riscv64"], "linux/riscv64/"],
  ["buildx", "FROM scratch\nCOPY Dockerfile /", ["--platform=linux/arm"], "linux/arm/v7"],
  ["classic", "FROM $INDEX\nLABEL a=b", ["--platform=linux/s390x"], "linux/s390x/"],
])("%s marks the image of %j %j as %s", async (builder, Dockerfile, flags, platform) => {
  const text = Dockerfile.replace("$INDEX", await pushIndex(`${HUB}/marked`));
  expect(await platformOf(await built(builder, text, ...flags))).toBe(platform);
});

test("a platform that is empty or no platform fails at its line", async () => {
  for (const [value, cause] of [
    ["$UNSET", "empty platform value from expression $UNSET"],
    ["a/b/c/d", "failed to parse platform a/b/c/d"],
  ]) {
    const { text } = await tryBuild(engine, "buildx", [contextOf({ Dockerfile: `FROM --platform=${value} busybox` })]);
    expect(text).toContain(cause);
    expect(text).toContain("Dockerfile:1");
  }
});

davitTest("a foreign step that fails, and a foreign container, say which emulator to install", async () => {
  const advice = "no emulator for s390x programs: install the package qemu-user-static";
  const name = await pushIndex(`${HUB}/foreign`);
  const context = contextOf({ Dockerfile: `FROM ${name}\nRUN false` });
  expect((await tryBuild(engine, "buildx", [context])).text).not.toContain("emulator");
  for (const builder of ["buildx", "classic"]) {
    expect((await tryBuild(engine, builder, ["--platform=linux/s390x", context])).text).toContain(advice);
  }
  expect((await engine.tryDocker(["create", "--platform=linux/s390x", name, "true"])).stderr).toContain(advice);
});

test("buildx follows a base in the registry, and leaves the user's names alone", async () => {
  const name = `${HUB}/moving`;
  const publish = (mark) => pushImage(HUB, "moving", { layers: [marked(mark)] });
  const markOf = async (...flags) => read(await built("buildx", `FROM ${name}\nLABEL a=b`, ...flags), "/mark");
  const first = await publish("first");
  expect(await markOf()).toBe("first\n");
  expect(await engine.docker("images", "--all", "--no-trunc", "-q")).not.toContain(first.id);
  await publish("second");
  expect(await markOf()).toBe("second\n");

  await engine.docker("pull", name);
  await publish("third");
  expect([await markOf("--pull"), await markOf(), await read(name, "/mark")]).toEqual([
    "third\n",
    "second\n",
    "second\n",
  ]);
});

davitTest("a base stays in the cache across a restart, until it is pruned", async () => {
  const asked = [];
  const { host } = await serve(async ({ method, url, headers }, response) => {
    asked.push(`${method} ${url.split("/")[3] ?? ""}`);
    const reply = await fetch(`http://${HUB}${url}`, { method, headers: { accept: headers.accept ?? "*/*" } });
    response.writeHead(reply.status, Object.fromEntries(reply.headers)).end(Buffer.from(await reply.arrayBuffer()));
  });
  const { digest } = await pushImage(HUB, "kept", { layers: [randomLayer(300_000)] });
  const requestsFor = async (name) => {
    asked.length = 0;
    await built("buildx", `FROM ${host}/${name} AS base\nFROM scratch\nCOPY --from=base /data /copy`, "-t", "copy");
    await engine.docker("rmi", "copy");
    return asked.filter((request) => /manifests|blobs/.test(request));
  };
  const usage = async () => (await engine.api.get("/system/df")).body;
  const { LayersSize } = await usage();

  expect(await requestsFor("kept")).toContain("GET blobs");
  await engine.stop();
  await engine.start();
  // It frees unused layers, before anything has loaded the builder.
  await engine.docker("pull", "busybox");
  expect(await requestsFor("kept")).toEqual(["HEAD manifests"]);
  expect(await requestsFor(`kept@${digest}`)).toEqual([]);

  const listed = await usage();
  expect(listed.LayersSize).toBe(LayersSize);
  const record = listed.BuildCache.find(({ Description }) => Description === `pulled from ${host}/kept@${digest}`);
  expect(record).toMatchObject({ Shared: false, Size: 300_000 });
  await engine.api.post(`/build/prune?${filtersQuery({ id: [record.ID] })}`);
  expect((await requestsFor("kept")).filter((request) => request === "GET blobs")).toHaveLength(2);
});
