import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { beforeAll, expect, test } from "vitest";
import { tarEnd, tarHeader } from "#core/lib/archive";
import { errorOf, messagesOf } from "../../support/api-client.ts";
import { davitTest, Engine, useEngine } from "../../support/engine.ts";
import { HUB } from "../../support/hub.ts";
import { watchStoredFiles } from "../../support/leaks.ts";
import { pushImage } from "../../support/publishing.ts";
import { skopeo } from "../../support/registries.ts";
import { serve } from "../../support/servers.ts";
import { busyboxLayer, digestOf, layerOf, randomLayer, tarEntry } from "../../support/stand-in-images.ts";

const engine = useEngine();
const load = (archive, query = "") => engine.api.post(`/images/load?${query}`, archive);
const save = async (name) => (await engine.api.get(`/images/${name}/get`)).bytes;
const inspect = async (name) => (await engine.api.get(`/images/${name}/json`)).body;
const compress = (program, input) => execFileSync(program, ["-1", "-c"], { input, maxBuffer: 1 << 28 });
const COMPRESSORS = ["gzip", "bzip2", "xz", "zstd"];

/** Docker's older layout, with the files that `fill` adds. */
function dockerArchive(tag, tars, { paths = tars.map((_, at) => `${at}.tar`), stored = tars, fill } = {}) {
  return layerOf((root) => {
    const config = { os: "linux", architecture: "amd64", rootfs: { type: "layers", diff_ids: tars.map(digestOf) } };
    writeFileSync(`${root}/config.json`, JSON.stringify(config));
    writeFileSync(`${root}/manifest.json`, JSON.stringify([{ Config: "config.json", RepoTags: [tag], Layers: paths }]));
    for (const [at, bytes] of stored.entries()) writeFileSync(`${root}/${at}.tar`, bytes);
    fill?.(root);
  });
}

let app;
beforeAll(async () => {
  const layers = [randomLayer(100_000), randomLayer()];
  app = { ...(await pushImage(HUB, "app", { layers })), layers };
});

test("skopeo reads a saved image as a Docker archive and as an OCI layout", async () => {
  await engine.docker("pull", `${HUB}/app`);
  const path = `${engine.folder}/app.tar`;
  await engine.docker("save", "-o", path, `${HUB}/app`);
  for (const source of [`docker-archive:${path}`, `oci-archive:${path}:latest`]) {
    await skopeo("copy", source, `dir:${engine.folder}/copy`);
    expect(JSON.parse(await skopeo("inspect", source)).Layers).toEqual(app.layers.map(digestOf));
  }
  await engine.docker("rmi", `${HUB}/app`);
  expect((await engine.api.get("/images/get?names=busybox&names=nope")).status).toBe(404);
});

test.each(COMPRESSORS)("an archive from skopeo loads through %s", async (program) => {
  const path = `${engine.folder}/${program}.tar`;
  await skopeo("copy", "--src-tls-verify=false", `docker://${HUB}/app`, `docker-archive:${path}:loaded:${program}`);
  const messages = messagesOf(await load(compress(program, readFileSync(path)), "quiet=0"));
  expect(messages[0].status).toBe("Loading layer");
  expect(messages.at(-1)).toEqual({ stream: `Loaded image: loaded:${program}\n` });
  expect((await inspect(`loaded:${program}`)).Id).toBe(app.id);
  await engine.docker("rmi", app.id);
});

davitTest("an OCI layout from skopeo loads, and pushes with its digest", async () => {
  const path = `${engine.folder}/oci.tar`;
  await skopeo("copy", "--src-tls-verify=false", `docker://${HUB}/app`, `oci-archive:${path}:${HUB}/oci:1`);
  expect(errorOf(await load(readFileSync(path), 'platform={"os":"linux","architecture":"s390x"}'))).toMatch(
    /no image for platform/,
  );
  expect(await engine.docker("load", "-q", "-i", path)).toBe(`Loaded image: ${HUB}/oci:1`);
  const { Digest } = JSON.parse(await skopeo("inspect", `oci-archive:${path}`));
  expect(await engine.docker("push", `${HUB}/oci:1`)).toContain(Digest);
  await engine.docker("rmi", `${HUB}/oci:1`);
});

test("layers may be compressed, or be links to one another", async () => {
  const tars = COMPRESSORS.map(() => randomLayer());
  const stored = tars.map((tar, at) => compress(COMPRESSORS[at], tar));
  const fill = (root) => {
    mkdirSync(`${root}/same`);
    symlinkSync("../0.tar", `${root}/same/layer.tar`);
  };
  const paths = ["0.tar", "1.tar", "2.tar", "3.tar", "same/layer.tar"];
  expect(errorOf(await load(dockerArchive("mixed:1", [...tars, tars[0]], { paths, stored, fill })))).toBeUndefined();
  const archive = await save("mixed:1");
  for (const tar of tars) expect(archive.includes(tar)).toBe(true);
});

test("a repository stands for all its tags, and an ID for none", async () => {
  await engine.api.post("/images/create?fromSrc=-&repo=set:a", randomLayer());
  await engine.docker("tag", "set:a", "set:b");
  const { Id } = await inspect("set:a");
  const [byName, byId] = [await save("set"), await save(Id)];
  await engine.docker("rmi", "set:a", "set:b");
  expect(messagesOf(await load(byId))).toEqual([{ stream: `Loaded image ID: ${Id}\n` }]);
  await load(byName);
  expect((await inspect(Id)).RepoTags).toEqual(["set:a", "set:b"]);
});

davitTest("images travel to dockerd and back", async () => {
  const peer = await new Engine({
    kind: "dockerd",
    args: ["--bridge=none", "--iptables=false", "--ip6tables=false"],
  }).start();
  const commitIn = async (host, base, name) => {
    await host.docker(
      "run",
      "--network=none",
      "--name",
      name,
      base,
      "sh",
      "-c",
      `echo ${name} >>/trail; rm -f /etc/group`,
    );
    return host.docker("commit", name, name);
  };
  const carry = async (from, to, name) =>
    to.api.post("/images/load", (await from.api.get(`/images/${name}/get`)).bytes);
  await commitIn(engine, "busybox", "here");
  await carry(engine, peer, "here");
  const id = await commitIn(peer, "here", "there");
  await carry(peer, engine, "there");
  await peer.stop();
  expect((await inspect("there")).Id).toBe(id);
  expect(await engine.docker("run", "--rm", "there", "sh", "-c", "cat /trail; test ! -e /etc/group")).toBe(
    "here\nthere",
  );
});

davitTest("a load keeps a layer that it shares with an image that is removed meanwhile", async () => {
  const [shared, own] = [randomLayer(200_000), randomLayer(200_000)];
  await load(dockerArchive("leaving:1", [shared]));
  const archive = dockerArchive("staying:1", [shared, own]);
  const cut = archive.indexOf(own) + own.length + 512;
  const added = watchStoredFiles(engine);
  const upload = request({ socketPath: engine.socket, method: "POST", path: "/images/load" });
  upload.write(archive.subarray(0, cut));
  await expect.poll(added).toContain(digestOf(own).slice("sha256:".length));

  await engine.docker("rmi", "leaving:1");
  const [reply] = await once(upload.end(archive.subarray(cut)), "response");
  expect(await text(reply)).toContain("Loaded image: staying:1");
  expect((await save("staying:1")).includes(shared)).toBe(true);
});

davitTest("a bad archive is refused by its cause and leaves nothing", async () => {
  const tars = [randomLayer(200_000), randomLayer(200_000)];
  const good = dockerArchive("bad:1", tars);
  const entry = (path, more) => Buffer.concat([tarHeader(tarEntry(path, more)), tarEnd()]);
  const misnamed = layerOf((root) => {
    mkdirSync(`${root}/blobs/sha256`, { recursive: true });
    writeFileSync(`${root}/blobs/${digestOf("x").replace(":", "/")}`, "y");
  });
  const cases = [
    [good.subarray(0, 300_000), /unexpected EOF/],
    ...COMPRESSORS.map((program) => [compress(program, good).subarray(0, -5), new RegExp(`invalid ${program} data`)]),
    [Buffer.alloc(2000, "text"), /invalid tar header/],
    [tars[0], /neither manifest.json nor index.json/],
    [misnamed, /does not match its digest/],
    [dockerArchive("bad:1", tars, { stored: [tars[0], randomLayer()] }), /don't match image configuration/],
    [dockerArchive("bad:1", tars, { stored: [tars[0]] }), /no file "1.tar"/],
    [dockerArchive("bad:1", tars, { paths: ["0.tar", "../1.tar"] }), /points outside/],
    [dockerArchive("bad:1", [tars[0], entry("../x")]), /points outside/],
    [dockerArchive("bad:1", [entry("x", { type: "hardlink", target: "../../x" })]), /points outside/],
    [dockerArchive("Bad:1", tars), /must be lowercase/],
    [entry("../x"), /points outside/],
    [entry("x", { type: "symlink", target: "../y" }), /points outside/],
  ];
  const added = watchStoredFiles(engine);
  for (const [archive, cause] of cases) expect(errorOf(await load(archive))).toMatch(cause);
  expect((await engine.api.get("/images/bad:1/json")).status).toBe(404);
  await expect.poll(added).toEqual([]);
});

test("import makes an image of a root filesystem, with changes", async () => {
  const flags = ["-m", "by hand", "-c", 'CMD ["cat","/etc/stand-in"]', "-c", "ENV A=b"];
  const { stdout } = await engine.tryDocker(["import", ...flags, "-", "imported:1"], {
    input: compress("xz", busyboxLayer()),
  });
  expect(await inspect("imported:1")).toMatchObject({
    Id: stdout.trim(),
    Comment: "by hand",
    Config: { Env: ["A=b"] },
    RootFS: { Layers: [digestOf(busyboxLayer())] },
  });
  expect(await engine.docker("run", "--rm", "imported:1")).toBe("busybox");
  expect((await engine.api.post("/images/create?fromSrc=-&changes=RUN+x", randomLayer())).status).toBe(400);
});

davitTest("import takes no path for a host's name", async () => {
  expect((await engine.api.post("/images/create?fromSrc=/localhost/file.tar")).text).toContain("fromSrc must be");
});

test("import downloads a URL", async () => {
  const tar = randomLayer();
  const { host } = await serve(({ url }, response) => {
    if (url === "/moved") response.writeHead(302, { location: "/root.tgz" }).end();
    else if (url === "/root.tgz") response.end(compress("gzip", tar));
    else response.writeHead(404).end();
  });
  await engine.docker("import", "--platform", "linux/arm/v7", `http://${host}/moved`, "fetched");
  expect(await inspect("fetched")).toMatchObject({
    Architecture: "arm",
    Variant: "v7",
    RootFS: { Layers: [digestOf(tar)] },
  });
  expect((await engine.tryDocker(["import", `http://${host}/none`])).stderr).toContain("404");
});

test("a saved image's configuration has the image's time", async () => {
  const id = await engine.docker("commit", await engine.create(["true"]));
  const env = { ...process.env, TZ: "UTC" };
  const listing = execFileSync("tar", ["-tv", "--full-time"], { input: await save(id), env, encoding: "utf8" });
  const created = new Date((await inspect(id)).Created).toISOString().slice(0, 19).replace("T", " ");
  expect(listing).toContain(`${created} blobs/sha256/${id.slice(7)}`);
});
