import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { tarEnd, tarHeader } from "#core/lib/archive";
import { errorOf, messagesOf } from "../../support/api-client.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { HUB } from "../../support/hub.ts";
import { watchStoredFiles } from "../../support/leaks.ts";
import { pushImage, putBlob, putManifest, putOciImage } from "../../support/publishing.ts";
import { skopeo } from "../../support/registries.ts";
import { faultyProxy, serve } from "../../support/servers.ts";
import { busyboxLayer, digestOf, randomLayer, tarEntry } from "../../support/stand-in-images.ts";

const engine = useEngine({ pull: false, args: ["--max-concurrent-downloads", "2", "--max-download-attempts", "2"] });
const pull = (name, query = "tag=latest") => engine.api.post(`/images/create?fromImage=${name}&${query}`);
const inspect = (name) => engine.api.get(`/images/${name}/json`);
const blobOf = (tar) => digestOf(gzipSync(tar, { level: 1 }));

test("progress has a status on every line, bars, and ends with the outcome", async () => {
  const messages = messagesOf(await pull("busybox"));
  expect(messages.filter(({ status }) => !status)).toEqual([]);
  expect(messages[0]).toEqual({ status: "Pulling from library/busybox", id: "latest" });
  const bar = messages.findLast(({ status }) => status === "Downloading");
  expect(bar.progressDetail.current).toBeLessThanOrEqual(bar.progressDetail.total);
  expect(bar.progress).toMatch(/^\[=*> *\] +[\d.]+[kM]?B\/1\.\d+MB$/);
  expect(messages.at(-1).status).toBe("Status: Downloaded newer image for busybox:latest");
  expect(messagesOf(await pull("busybox")).at(-1).status).toBe("Status: Image is up to date for busybox:latest");
});

test("an unknown tag is a real 404, and a bad name a 400", async () => {
  const missing = await pull(`${HUB}/library/busybox`, "tag=nope");
  expect([missing.status, missing.body.message]).toEqual([
    404,
    expect.stringMatching(/manifest for .*:nope not found/),
  ]);
  expect(await pull("Upper")).toMatchObject({ status: 400, body: { message: expect.stringContaining("lowercase") } });
});

test("by digest, and every tag at once", async () => {
  const one = await pushImage(HUB, "tags:one", { layers: [randomLayer()] });
  const two = await pushImage(HUB, "tags:two", { layers: [randomLayer()] });
  await engine.docker("pull", `${HUB}/tags@${one.digest}`);
  expect((await inspect(one.id)).body).toMatchObject({ RepoTags: [], RepoDigests: [`${HUB}/tags@${one.digest}`] });
  await engine.docker("pull", "--all-tags", `${HUB}/tags`);
  expect((await inspect(`${HUB}/tags:one`)).body.Id).toBe(one.id);
  expect((await inspect(`${HUB}%2Ftags:two`)).body.Id).toBe(two.id);
});

test("an index gives the platform that is asked for", async () => {
  const platforms = [
    { architecture: "arm", variant: "v6" },
    { architecture: "arm", variant: "v7" },
    { architecture: "s390x" },
  ];
  const [ids, manifests] = [[], []];
  for (const [at, platform] of platforms.entries()) {
    const { id, descriptor } = await putOciImage(`${HUB}/multi`, `p${at}`, [randomLayer()], platform);
    ids.push(id);
    manifests.push({ ...descriptor, platform: { os: "linux", ...platform } });
  }
  const index = await putManifest(`${HUB}/multi`, "latest", {
    mediaType: "application/vnd.oci.image.index.v1+json",
    manifests,
  });

  expect(errorOf(await pull(`${HUB}/multi`))).toMatch(/no matching manifest for linux\/a\w+64/);
  for (const [platform, id] of [
    ["linux/arm/v6", ids[0]],
    ["linux/arm", ids[1]],
    ["s390x", ids[2]],
  ]) {
    await engine.docker("pull", "--platform", platform, `${HUB}/multi`);
    expect((await inspect(`${HUB}/multi`)).body.Id).toBe(id);
  }
  expect((await inspect(`${HUB}/multi@${index.digest}`)).status).toBe(200);
  const { body } = await engine.api.get(`/distribution/${HUB}/multi/json`);
  expect(body).toEqual({ Descriptor: index, Platforms: manifests.map(({ platform }) => platform) });
});

test("zstd layers from skopeo run, with whiteouts applied in order", async () => {
  const entry = (path, type = "file") => tarHeader(tarEntry(path, { type, mode: 0o755 }));
  const adds = Buffer.concat([entry("d", "folder"), entry("d/old"), entry("gone"), tarEnd()]);
  const removes = Buffer.concat([
    entry("d", "folder"),
    entry("d/.wh..wh..opq"),
    entry("d/new"),
    entry(".wh.gone"),
    tarEnd(),
  ]);
  await pushImage(HUB, "gzip", { layers: [busyboxLayer(), adds, removes, adds.subarray(0, 512), removes] });
  const flags = ["--src-tls-verify=false", "--format=oci", "--dest-compress-format=zstd", "--dest-compress"];
  const layout = `oci:${engine.folder}/layout:x`;
  await skopeo("copy", ...flags, `docker://${HUB}/gzip`, layout);
  await skopeo("copy", "--dest-tls-verify=false", "--preserve-digests", layout, `docker://${HUB}/zstd`);
  expect(await skopeo("inspect", "--raw", "--tls-verify=false", `docker://${HUB}/zstd`)).toContain("tar+zstd");
  expect(
    await engine.docker("run", "--rm", `${HUB}/zstd`, "sh", "-c", "ls /d; ls /gone 2>/dev/null || echo none"),
  ).toBe("new\nnone");
});

describe("behind a faulty proxy", () => {
  let proxy;
  beforeAll(async () => {
    proxy = await faultyProxy();
  });
  afterEach(() => Object.assign(proxy, { fault: undefined, requests: [] }));
  const fetchesOf = (digest) => proxy.requests.filter(({ url }) => url.endsWith(digest));

  /** Sends half of a blob, and the rest once `release` is called. */
  function stall(digest) {
    const [begun, released, closed] = [0, 1, 2].map(() => Promise.withResolvers());
    proxy.fault = async ({ url }, response, upstream) => {
      if (!url.endsWith(digest)) return false;
      const bytes = await buffer(await upstream());
      response.on("close", closed.resolve).writeHead(200, { "content-length": bytes.length });
      response.write(bytes.subarray(0, bytes.length / 2), begun.resolve);
      await released.promise;
      return response.end(bytes.subarray(bytes.length / 2));
    };
    return { begun: begun.promise, release: released.resolve, closed: closed.promise };
  }

  /** Begins a pull, and resolves once it has asked for its layer. */
  async function beginPull(name) {
    const response = await engine.api.open("POST", `/images/create?fromImage=${proxy.host}/${name}&tag=latest`);
    let text = "";
    response.on("data", (chunk) => {
      text += chunk;
    });
    await expect.poll(() => text).toContain("Pulling fs layer");
    return { hangUp: () => response.destroy(), text: () => text };
  }

  test("two pulls share a download, which outlives the client that began it", async () => {
    const shared = randomLayer(300_000);
    await pushImage(HUB, "first", { layers: [shared], config: { Env: ["N=1"] } });
    const second = await pushImage(HUB, "second", { layers: [shared], config: { Env: ["N=2"] } });
    const { begun, release } = stall(blobOf(shared));
    const leaving = await beginPull("first");
    await begun;
    const staying = await beginPull("second");
    await expect.poll(staying.text).toContain("Downloading");
    leaving.hangUp();
    await engine.api.get("/_ping");
    release();
    await expect.poll(staying.text).toContain("Downloaded newer image");
    expect((await inspect(`${proxy.host}/second`)).body.Id).toBe(second.id);
    expect(fetchesOf(blobOf(shared))).toHaveLength(1);
  });

  davitTest("hanging up ends the download and leaves nothing", async () => {
    const layer = randomLayer(3_000_000);
    await pushImage(HUB, "abandoned", { layers: [layer] });
    const { begun, closed } = stall(blobOf(layer));
    const added = watchStoredFiles(engine);
    const pulling = await beginPull("abandoned");
    await begun;
    pulling.hangUp();
    await closed;
    await expect.poll(added).toEqual([]);
    expect((await inspect(`${proxy.host}/abandoned`)).status).toBe(404);
  });

  test("downloads keep to their limit, and unpacking overlaps them", async () => {
    const layers = [1, 2, 3, 4].map(() => randomLayer());
    await pushImage(HUB, "limited", { layers });
    const blobs = layers.map(blobOf);
    const gates = new Map(blobs.map((digest) => [digest, Promise.withResolvers()]));
    let [open, most] = [0, 0];
    proxy.fault = async ({ url }) => {
      const gate = gates.get(url.split("/").at(-1));
      if (!gate) return;
      most = Math.max(most, ++open);
      await gate.promise;
      open--;
    };
    const pulling = await beginPull("limited");
    await expect.poll(() => open).toBe(2);
    for (const digest of blobs.slice(0, 3)) gates.get(digest).resolve();
    await expect.poll(pulling.text).toContain("Pull complete");
    gates.get(blobs[3]).resolve();
    await expect.poll(pulling.text).toContain("Downloaded newer image");
    expect(most).toBe(2);
  });

  for (const honoursRange of [true, false]) {
    davitTest(
      `a broken transfer goes on, from a server that ${honoursRange ? "honours" : "ignores"} Range`,
      async () => {
        const layer = randomLayer(1_500_000);
        const { id } = await pushImage(HUB, "broken", { layers: [layer] });
        proxy.fault = async ({ url, headers }, response, upstream) => {
          if (!url.endsWith(blobOf(layer))) return false;
          if (!honoursRange) headers.range = "";
          if (fetchesOf(blobOf(layer)).length > 1) return false;
          const bytes = await buffer(await upstream());
          response
            .writeHead(200, { "content-length": bytes.length })
            .write(bytes.subarray(0, 700_000), () => response.socket.end());
          return true;
        };
        expect(errorOf(await pull(`${proxy.host}/broken`))).toBeUndefined();
        expect((await inspect(`${proxy.host}/broken`)).body.Id).toBe(id);
        expect(fetchesOf(blobOf(layer))).toHaveLength(2);
        if (honoursRange) expect(fetchesOf(blobOf(layer))[1].headers.range).toMatch(/^bytes=[1-7]\d{5}-$/);
      },
    );
  }

  davitTest("429 is waited out for as long as Retry-After says, unless that is long", async () => {
    await pushImage(HUB, "throttled", { layers: [randomLayer()] });
    const times = [];
    const throttle = (seconds, response) =>
      response
        .writeHead(429, { "retry-after": seconds })
        .end('{"errors":[{"code":"TOOMANYREQUESTS","message":"slow down"}]}');
    proxy.fault = ({ url }, response) =>
      url.includes("manifests") && times.push(Date.now()) === 1 && throttle(1, response);
    expect(errorOf(await pull(`${proxy.host}/throttled`))).toBeUndefined();
    expect(times[1] - times[0]).toBeGreaterThan(950);
    proxy.fault = (_, response) => throttle(3600, response);
    expect(errorOf(await pull(`${proxy.host}/throttled`))).toBe("toomanyrequests: slow down");
  });

  test("tag lists come in pages, and the digest header may be missing", async () => {
    const { digest } = await pushImage(HUB, "paged:a", { layers: [randomLayer()] });
    await pushImage(HUB, "paged:b", { layers: [randomLayer()] });
    proxy.fault = async ({ url }, response, upstream) => {
      if (url.endsWith("tags/list")) {
        return response.writeHead(200, { link: '</v2/paged/tags/list?last=a>; rel="next"' }).end('{"tags":["a"]}');
      }
      if (url.endsWith("last=a")) return response.end('{"tags":["b"]}');
      const answer = await upstream();
      const { "docker-content-digest": _, etag: __, ...headers } = answer.headers;
      return answer.pipe(response.writeHead(answer.statusCode, headers));
    };
    await engine.docker("pull", "--all-tags", `${proxy.host}/paged`);
    expect((await inspect(`${proxy.host}/paged:a`)).body.RepoDigests).toEqual([`${proxy.host}/paged@${digest}`]);
    expect((await inspect(`${proxy.host}/paged:b`)).status).toBe(200);
  });

  describe("a bad image is refused by its cause and leaves nothing", () => {
    async function expectRefused(name, cause, query) {
      const added = watchStoredFiles(engine);
      expect(errorOf(await pull(`${proxy.host}/${name}`, query))).toMatch(cause);
      expect((await engine.api.get(`/images/json?filters={"reference":["${proxy.host}/${name}"]}`)).body).toEqual([]);
      await expect.poll(added).toEqual([]);
    }
    const alter = (digest) => {
      proxy.fault = async ({ url }, response, upstream) => {
        if (!url.endsWith(digest)) return false;
        const bytes = await buffer(await upstream());
        bytes[bytes.length - 20] ^= 1;
        return response.end(bytes);
      };
    };

    davitTest("a layer, config or manifest that differs from its digest", async () => {
      const layers = [randomLayer(), randomLayer(100_000)];
      const { id, digest } = await pushImage(HUB, "altered", { layers });
      alter(blobOf(layers[1]));
      await expectRefused("altered", /filesystem layer verification failed for digest sha256:/);
      alter(id);
      await expectRefused("altered", /image config verification failed/);
      alter(digest);
      await expectRefused("altered", /manifest verification failed/, `tag=${digest}`);
    });

    davitTest("layers that differ from the config", async () => {
      await putOciImage(`${HUB}/other`, "latest", [randomLayer()], {
        rootfs: { type: "layers", diff_ids: [digestOf("x")] },
      });
      await expectRefused("other", /don't match image configuration/);
    });

    davitTest("a cut layer, and one that points outside its root", async () => {
      await pushImage(HUB, "cut", { layers: [randomLayer(), randomLayer(50_000).subarray(0, 20_000)] });
      await expectRefused("cut", /unexpected EOF/);
      const outside = tarHeader(tarEntry("a/../../x"));
      await pushImage(HUB, "outside", { layers: [Buffer.concat([outside, tarEnd()])] });
      await expectRefused("outside", /"a\/..\/..\/x": it points outside/);
    });

    davitTest("a manifest or config past its limit", async () => {
      proxy.fault = (_, response) => response.end(Buffer.alloc(5 << 20, " "));
      await expectRefused("huge", /manifest is larger than the limit of 4194304 bytes/);
      const config = { mediaType: "application/vnd.oci.image.config.v1+json", digest: digestOf("x"), size: 9 << 20 };
      proxy.fault = (_, response) => response.end(JSON.stringify({ schemaVersion: 2, config, layers: [] }));
      await expectRefused("huge", /config is larger than the limit of 8388608 bytes/);
    });

    davitTest("an artifact that is no image", async () => {
      const config = await putBlob(`${HUB}/chart`, Buffer.from("{}"), "application/vnd.cncf.helm.config.v1+json");
      await putManifest(`${HUB}/chart`, "latest", {
        mediaType: "application/vnd.oci.image.manifest.v1+json",
        config,
        layers: [],
      });
      await expectRefused("chart", /unsupported media type application\/vnd.cncf.helm/);
    });

    davitTest("a registry that keeps failing", async () => {
      const layer = randomLayer();
      await pushImage(HUB, "failing", { layers: [layer] });
      proxy.fault = ({ url }, response) => url.endsWith(blobOf(layer)) && response.writeHead(502).end("<html>");
      await expectRefused("failing", /unexpected HTTP status: 502 Bad Gateway/);
      expect(fetchesOf(blobOf(layer))).toHaveLength(2);
    });
  });
});

test("search asks a registry and applies the filters", async () => {
  const results = [
    { name: "web", star_count: 9, is_official: true, description: "A server" },
    { name: "ada/web", star_count: 2, is_official: false, description: "" },
  ];
  const asked = [];
  const index = await serve(({ url }, response) => response.end(JSON.stringify(asked.push(url) && { results })));
  const search = async (query) => (await engine.api.get(`/images/search?term=${index.host}/web&${query}`)).body;
  expect(await search("limit=7")).toEqual(results.map((hit) => ({ ...hit, is_automated: false })));
  expect(asked).toContain("/v1/search?q=web&n=7");
  expect(await search('filters={"stars":["3"]}')).toMatchObject([{ name: "web" }]);
  expect(await search('filters={"is-official":["false"]}')).toMatchObject([{ name: "ada/web" }]);
  expect((await search("limit=101")).message).toMatch(/outside the range/);
});
