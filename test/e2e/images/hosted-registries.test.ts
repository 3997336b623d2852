import { writeFileSync } from "node:fs";
import { describe, expect } from "vitest";
import { cpuPlatform } from "#core/registry";
import { errorOf, messagesOf } from "../../support/api-client.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { scratchFolder } from "../../support/host.ts";
import { HABITS, hostedRegistry } from "../../support/hosted-registries.ts";
import { HUB } from "../../support/hub.ts";
import { pushImage, putBlob, putManifest, putOciImage } from "../../support/publishing.ts";
import { ACCOUNT, authHeader } from "../../support/registries.ts";
import { faultyProxy } from "../../support/servers.ts";
import { randomLayer } from "../../support/stand-in-images.ts";

// One transfer at a time, so that tokens expire at the same requests in every run.
const args = ["--debug", "--max-concurrent-downloads", "1", "--max-concurrent-uploads", "1"];
const engine = useEngine({ pull: false, buildx: true, args });
const login = authHeader(ACCOUNT);
const pull = (name, query = "tag=latest") =>
  engine.api.post(`/images/create?fromImage=${name}&${query}`, undefined, login);
const inspect = async (name) => (await engine.api.get(`/images/${name}/json`)).body;

/** Publishes an index with an image for each platform, and gives the images' IDs. */
async function putIndex(path, platforms) {
  const [ids, manifests] = [[], []];
  for (const platform of platforms) {
    const { id, descriptor } = await putOciImage(`${HUB}/${path}`, "entry", [randomLayer()], platform);
    ids.push(id);
    manifests.push({ ...descriptor, platform: { os: "linux", ...platform } });
  }
  await putManifest(`${HUB}/${path}`, "latest", { mediaType: "application/vnd.oci.image.index.v1+json", manifests });
  return ids;
}

function buildFrom(name, ...flags) {
  const context = scratchFolder("context");
  writeFileSync(`${context}/Dockerfile`, `FROM ${name}\nLABEL built=yes\n`);
  return engine.docker("build", "--quiet", ...flags, context);
}

davitTest.each(Object.keys(HABITS))("login, pull, inspect and push work with the habits of %s", async (vendor) => {
  const { host } = await hostedRegistry(HABITS[vendor]);
  const path = vendor.toLowerCase().replace(" ", "-");
  const { id, digest } = await pushImage(HUB, path, { layers: [randomLayer(), randomLayer(), randomLayer()] });
  const logIn = async (password) =>
    (await engine.api.post("/auth", { ...ACCOUNT, password, serveraddress: host })).body;
  expect(await logIn(ACCOUNT.password)).toMatchObject({ Status: "Login Succeeded" });
  expect((await logIn("wrong")).message).toMatch(/login attempt .* not like that/);

  expect(errorOf(await pull(`${host}/${path}`))).toBeUndefined();
  expect((await inspect(`${host}/${path}`)).Id).toBe(id);
  expect((await engine.api.get(`/distribution/${host}/${path}/json`, login)).body.Descriptor.digest).toBe(digest);

  await engine.api.post(`/images/create?fromSrc=-&repo=${host}/${path}-new`, randomLayer(300_000));
  const pushed = await engine.api.post(`/images/${host}/${path}-new/push?tag=latest`, undefined, login);
  expect(errorOf(pushed)).toBeUndefined();
  const stored = await engine.api.get(`/distribution/${HUB}/${path}-new/json`);
  expect(stored.body.Descriptor.digest).toBe(messagesOf(pushed).at(-1).aux.Digest);
  expect(engine.log()).not.toContain("hush");
});

davitTest("a build's base image and a plugin come from a registry that hides them from strangers", async () => {
  const { host } = await hostedRegistry(HABITS.Quay);
  await engine.docker("login", "--username", ACCOUNT.username, "--password", ACCOUNT.password, host);
  const layers = [randomLayer()];
  await pushImage(HUB, "base", { layers, config: { Env: ["FROM=base"] } });
  expect((await inspect(await buildFrom(`${host}/base`))).Config.Env).toContain("FROM=base");

  const config = { description: "sample", entrypoint: ["/run"], interface: { socket: "a.sock", types: [] } };
  await putManifest(`${HUB}/plugin`, "latest", {
    mediaType: "application/vnd.docker.distribution.manifest.v2+json",
    config: await putBlob(
      `${HUB}/plugin`,
      Buffer.from(JSON.stringify(config)),
      "application/vnd.docker.plugin.v1+json",
    ),
    layers: [await putBlob(`${HUB}/plugin`, layers[0], "application/vnd.docker.image.rootfs.diff.tar.gzip")],
  });
  await engine.docker("plugin", "install", "--disable", "--grant-all-permissions", `${host}/plugin`);
  expect(await engine.docker("plugin", "ls", "--format", "{{.Description}}")).toBe("sample");
});

describe("the quota for manifests", () => {
  /** Pulls, and gives the outcome with the number of manifests that were fetched by GET. */
  async function countedPull(front, path, query) {
    front.requests = [];
    const reply = await pull(`${front.host}/${path}`, query);
    const outcome = errorOf(reply) ?? /up to date|newer/.exec(messagesOf(reply).at(-1).status)[0];
    return [
      outcome,
      front.requests.filter(({ method, url }) => method === "GET" && url.includes("/manifests/")).length,
    ];
  }

  davitTest("is spent only on what has changed, also after a restart", async () => {
    const front = await faultyProxy();
    const platforms = [{ architecture: "s390x" }, { architecture: "riscv64" }];
    const [, riscv] = await putIndex("quota", platforms);
    const s390x = "tag=latest&platform=s390x";
    expect(await countedPull(front, "quota", s390x)).toEqual(["newer", 2]);
    await engine.stop();
    await engine.start();
    expect(await countedPull(front, "quota", s390x)).toEqual(["up to date", 0]);
    const digest = (await inspect(`${front.host}/quota`)).RepoDigests[0].split("@")[1];
    expect(await countedPull(front, "quota", `tag=${digest}&platform=s390x`)).toEqual(["up to date", 0]);

    expect(await countedPull(front, "quota", "tag=latest&platform=riscv64")).toEqual(["newer", 1]);
    expect((await inspect(`${front.host}/quota`)).Id).toBe(riscv);
    const [changed] = await putIndex("quota", platforms);
    expect(await countedPull(front, "quota", s390x)).toEqual(["newer", 2]);
    expect((await inspect(`${front.host}/quota`)).Id).toBe(changed);

    front.fault = (_, response) => response.writeHead(403).end("access was withdrawn");
    expect((await countedPull(front, "quota", s390x))[0]).toContain("access was withdrawn");
  });

  davitTest("is spent where HEAD is refused, broken or names no digest", async () => {
    const front = await faultyProxy();
    await pushImage(HUB, "headless", { layers: [randomLayer()] });
    await countedPull(front, "headless");
    for (const status of [200, 403, 404, 405, 500]) {
      front.fault = ({ method }, response) => method === "HEAD" && response.writeHead(status).end();
      expect(await countedPull(front, "headless")).toEqual(["up to date", 1]);
    }
  });
});

davitTest("a pull takes the highest variant that the processor runs, and a build the baseline", async () => {
  const { architecture, variant } = await cpuPlatform();
  const ids = await putIndex("variants", [
    { architecture, variant },
    { architecture, variant: "v9" },
    { architecture },
  ]);
  await pull(`${HUB}/variants`);
  expect((await inspect(`${HUB}/variants`)).Id).toBe(ids[0]);
  await engine.docker("tag", ids[0], "only-here");
  const built = await buildFrom(`${HUB}/variants`, "--pull");
  await engine.docker("pull", `--platform=linux/${architecture}`, `${HUB}/variants`);
  // On a processor that has only the baseline, the first entry is one too.
  expect((await inspect(built)).RootFS).toEqual((await inspect(variant ? ids[2] : ids[0])).RootFS);
  expect((await inspect(await buildFrom("only-here"))).RootFS).toEqual((await inspect(ids[0])).RootFS);
});
