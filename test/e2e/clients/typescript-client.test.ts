import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { NEWEST_API } from "#core/api/version";
import { createClient, readLines, readOutput, readProgress } from "../../../openapi/client/index.ts";
import { makeCertificate, pemsOf, tlsFlags } from "../../support/certificates.ts";
import { SLEEPER, useEngine } from "../../support/engine.ts";
import { scratchFolder } from "../../support/host.ts";
import { layerOf } from "../../support/stand-in-images.ts";

// One certificate is the authority, the server and the client.
const folder = scratchFolder("tls");
const pems = pemsOf(makeCertificate(folder, "ca"));
const engine = useEngine({ args: tlsFlags(folder, "ca") });
const client = createClient({ host: engine.env.DOCKER_HOST });
const streamed = { parseAs: "stream" };

async function textsOf(reply, options) {
  const texts = { stdout: "", stderr: "" };
  for await (const { stream, bytes } of readOutput(reply, options)) texts[stream] += bytes;
  return texts;
}

async function logOf(name) {
  const query = { stdout: true, stderr: true, follow: true };
  return textsOf(await client.GET("/containers/{name}/logs", { params: { path: { name }, query }, ...streamed }));
}

test("a log is split into its streams, and a terminal's is left whole", async () => {
  const command = ["sh", "-c", "seq 30000; echo oops >&2"];
  const { stdout, stderr } = await logOf(await engine.run(command));
  expect([stdout.split("\n").length, stderr]).toEqual([30001, "oops\n"]);
  expect(await logOf(await engine.run(["echo", "hi"], {}, { Tty: true }))).toEqual({ stdout: "hi\r\n", stderr: "" });
});

test.each([
  [false, "hi\n"],
  [true, "hi\r\n"],
])("an exec's output is read with Tty %s", async (Tty, stdout) => {
  const path = { name: await engine.run(SLEEPER) };
  const body = { Cmd: ["echo", "hi"], AttachStdout: true, Tty };
  const { data } = await client.POST("/containers/{name}/exec", { params: { path }, body });
  const reply = await client.POST("/exec/{id}/start", {
    params: { path: { id: data.Id } },
    body: { Tty },
    ...streamed,
  });
  expect(await textsOf(reply, { tty: Tty })).toEqual({ stdout, stderr: "" });
});

test("events arrive as they happen, until the signal ends them", async () => {
  const stop = new AbortController();
  const query = { filters: JSON.stringify({ type: ["volume"] }) };
  const events = readLines(await client.GET("/events", { params: { query }, signal: stop.signal, ...streamed }));
  await client.POST("/volumes/create", { body: { Name: "watched" } });
  expect((await events.next()).value).toMatchObject({ Action: "create", Actor: { ID: "watched" } });
  stop.abort();
  await expect(events.next()).rejects.toThrow(/abort/i);
});

test("archives go up as bytes and as streams", async () => {
  const body = layerOf((root) => writeFileSync(`${root}/note`, "text"));
  const [from, to] = [{ name: await engine.create(["true"]) }, { name: await engine.create(["cat", "/mnt/note"]) }];
  const archive = "/containers/{name}/archive";
  await client.PUT(archive, { params: { path: from, query: { path: "/tmp" } }, body });
  const { data } = await client.GET(archive, { params: { path: from, query: { path: "/tmp/note" } }, ...streamed });
  await client.PUT(archive, { params: { path: to, query: { path: "/mnt" } }, body: data });
  await client.POST("/containers/{name}/start", { params: { path: to } });
  expect((await logOf(to.name)).stdout).toBe("text");
});

test("a refusal, and a failure after the status 200, both throw the engine's message", async () => {
  await expect(logOf("missing")).rejects.toThrow("No such container: missing");
  const body = layerOf((root) => writeFileSync(`${root}/Dockerfile`, "FROM busybox\nRUN exit 4\n"));
  const reply = await client.POST("/build", { body, ...streamed });
  await expect(Array.fromAsync(readProgress(reply))).rejects.toThrow("returned a non-zero code: 4");
});

test("requests name the API version that the types were generated for", async () => {
  const watched = createClient({ host: engine.env.DOCKER_HOST });
  const paths = [];
  watched.use({ onRequest: ({ request }) => void paths.push(new URL(request.url).pathname) });
  await watched.GET("/version");
  expect(paths).toEqual([`/v${NEWEST_API}/version`]);
});

test("an image's name may hold slashes", async () => {
  await engine.docker("tag", "busybox", "example.test/a/b:c");
  const { data } = await client.GET("/images/{name}/json", { params: { path: { name: "example.test/a/b:c" } } });
  expect(data.RepoTags).toContain("example.test/a/b:c");
});

test("the host may be a TCP address with TLS, and an unknown kind is refused", async () => {
  const tls = { ca: pems.cert, ...pems };
  expect((await createClient({ host: "tcp://127.0.0.1", tls }).GET("/version")).data.ApiVersion).toBe("1.51");
  expect(() => createClient({ host: "ssh://engine" })).toThrow('not "ssh://engine"');
  await expect(createClient({ host: `unix://${engine.folder}/nothing` }).GET("/version")).rejects.toThrow("ENOENT");
});
