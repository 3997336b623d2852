import { expect, test } from "vitest";
import { errorOf, messagesOf } from "../../support/api-client.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { HUB } from "../../support/hub.ts";
import { pushImage, putOciImage } from "../../support/publishing.ts";
import { skopeo, startRegistry } from "../../support/registries.ts";
import { faultyProxy } from "../../support/servers.ts";
import { digestOf, randomLayer } from "../../support/stand-in-images.ts";

const engine = useEngine({ args: ["--max-concurrent-uploads", "2"] });
const push = (name, query = "tag=latest") =>
  engine.api.post(`/images/${name}/push?${query}`, undefined, { "X-Registry-Auth": "e30=" });
const statusesOf = (reply) => messagesOf(reply).map(({ status }) => status);
const judge = async (name) => JSON.parse(await skopeo("inspect", "--tls-verify=false", `docker://${name}`));

async function importAs(name, tar = randomLayer()) {
  await engine.api.post(`/images/create?fromSrc=-&repo=${name}`, tar);
  return tar;
}

test("an image made here is compressed, passes skopeo's checks, and is not sent twice", async () => {
  const tar = await importAs(`${HUB}/made`, randomLayer(2_000_000));
  const first = await push(`${HUB}/made`);
  expect(statusesOf(first)).toEqual(expect.arrayContaining(["Preparing", "Pushing", "Pushed"]));
  const { aux } = messagesOf(first).at(-1);
  expect((await judge(`${HUB}/made`)).Digest).toBe(aux.Digest);
  await skopeo("copy", "--src-tls-verify=false", `docker://${HUB}/made`, `docker-archive:${engine.folder}/made.tar`);
  expect(JSON.parse(await skopeo("inspect", `docker-archive:${engine.folder}/made.tar`)).Layers).toEqual([
    digestOf(tar),
  ]);
  expect((await engine.api.get(`/images/${HUB}/made/json`)).body.RepoDigests).toEqual([`${HUB}/made@${aux.Digest}`]);

  const again = await push(`${HUB}/made`);
  expect(statusesOf(again)).toContain("Layer already exists");
  expect(messagesOf(again).at(-1).aux).toEqual(aux);
  await engine.docker("tag", `${HUB}/made`, `${HUB}/neighbour`);
  expect(statusesOf(await push(`${HUB}/neighbour`))).toContain("Mounted from made");
});

test("without a tag every tag is pushed, and an unknown one is named", async () => {
  for (const tag of ["a", "b"]) await importAs(`${HUB}/every:${tag}`);
  await engine.docker("push", "--all-tags", `${HUB}/every`);
  expect((await judge(`${HUB}/every:a`)).RepoTags.sort()).toEqual(["a", "b"]);
  expect(errorOf(await push(`${HUB}/every`, "tag=c"))).toBe(`tag does not exist: ${HUB}/every:c`);
  expect(errorOf(await push(`${HUB}/none`))).toBe(`An image does not exist locally with the tag: ${HUB}/none`);
});

davitTest("a pulled image keeps its digest in another registry", async () => {
  const other = await startRegistry();
  const twice = randomLayer();
  const docker = await pushImage(HUB, "docker", { layers: [twice, randomLayer(), twice] });
  const oci = (await putOciImage(`${HUB}/oci`, "latest", [randomLayer()])).descriptor;
  for (const [name, { digest }] of Object.entries({ docker, oci })) {
    await engine.docker("pull", `${HUB}/${name}`);
    await engine.docker("tag", `${HUB}/${name}`, `${other}/${name}`);
    await engine.docker("push", `${other}/${name}`);
    expect((await judge(`${other}/${name}`)).Digest).toBe(digest);
  }
});

davitTest("a pulled image whose layer was here in another form still pushes whole", async () => {
  const other = await startRegistry();
  const { id } = await pushImage(HUB, "reformed", { layers: [await importAs("plain")] });
  expect(await engine.docker("pull", `${HUB}/reformed`)).toContain("Already exists");
  await engine.docker("tag", id, `${other}/reformed`);
  await engine.docker("push", `${other}/reformed`);
  await engine.docker("rmi", "-f", id, "plain");
  await engine.docker("pull", `${other}/reformed`);
  expect((await engine.api.get(`/images/${other}/reformed/json`)).body.Id).toBe(id);
});

davitTest("uploads keep to their limit, and one that breaks is sent again", async () => {
  const proxy = await faultyProxy(await startRegistry());
  const { digest } = await pushImage(HUB, "wide", { layers: [1, 2, 3, 4, 5].map(() => randomLayer(200_000)) });
  await engine.docker("pull", `${HUB}/wide`);
  await engine.docker("tag", `${HUB}/wide`, `${proxy.host}/wide`);
  const gate = Promise.withResolvers();
  let [open, most, seen] = [0, 0, 0];
  proxy.fault = async ({ method }, response) => {
    if (method !== "PATCH") return false;
    most = Math.max(most, ++open);
    if (open === 2) gate.resolve();
    await gate.promise;
    open--;
    return ++seen === 3 && response.destroy();
  };
  const reply = await push(`${proxy.host}/wide`);
  expect(messagesOf(reply).at(-1).aux.Digest).toBe(digest);
  expect(statusesOf(reply)).toContain("Retrying in 1s");
  expect(most).toBe(2);
});
