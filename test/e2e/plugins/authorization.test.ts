import { X509Certificate } from "node:crypto";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { beforeAll, expect, test } from "vitest";
import { makeCertificate, tlsFlags } from "../../support/certificates.ts";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { scratchFolder } from "../../support/host.ts";
import { install, runUnmanaged } from "./support.ts";

const folder = scratchFolder("authorization");
const configure = (plugins) =>
  writeFileSync(`${folder}/daemon.json`, JSON.stringify({ "authorization-plugins": plugins }));
makeCertificate(folder, "ca");
for (const name of ["server", "alice"]) makeCertificate(folder, name, { authority: "ca" });
let policy;
beforeAll(async () => {
  policy = await runUnmanaged("policy", ["authz"]);
  configure(["policy"]);
});
const ownFlags = process.env.ENGINE === "dockerd" ? [] : ["--plugin-timeout=4"];
const engine = useEngine({ args: [`--config-file=${folder}/daemon.json`, ...tlsFlags(folder, "server"), ...ownFlags] });
const { api } = engine;

const DENIED = [403, "authorization denied by plugin policy: not here"];
const outcome = async (reply) => [(await reply).status, (await reply).body?.message];
const decoded = (base64) => Buffer.from(base64, "base64").toString();
const lastQuestion = (phase = "Req") => policy.calls(`AuthZPlugin.AuthZ${phase}`).at(-1);
const containerCount = async () => (await api.get("/containers/json?all=1")).body.length;
const PRIVILEGED = JSON.stringify({ Image: "busybox", HostConfig: { Privileged: true } });

/** Sends a request exactly as written, and gives the whole reply. */
function raw(line, headers = [], body = "") {
  const socket = connect(engine.socket);
  socket.write([`${line} HTTP/1.1`, "Host: engine", "Connection: close", ...headers, "", body].join("\r\n"));
  return text(socket);
}

function reload(plugins) {
  configure(plugins);
  engine.process.kill("SIGHUP");
}

test("the plugin sees each request and each reply, but no credentials", async () => {
  const headers = { "x-team": "shop", "X-Registry-Auth": "c2VjcmV0", Authorization: "Basic c2VjcmV0" };
  const { text: reply } = await api.post("/v1.44/volumes/create?why=test", { Name: "seen" }, headers);
  const question = lastQuestion("Res");
  expect(question).toMatchObject({
    RequestMethod: "POST",
    RequestUri: "/v1.44/volumes/create?why=test",
    RequestHeaders: { "X-Team": "shop", "Content-Type": "application/json" },
    ResponseStatusCode: 201,
  });
  expect([decoded(lastQuestion().RequestBody), decoded(question.ResponseBody)]).toEqual(['{"Name":"seen"}', reply]);
  await api.post("/auth", { username: "u", password: "secret", serveraddress: "127.0.0.1:5000" });
  expect(lastQuestion()).not.toHaveProperty("RequestBody");
  expect(JSON.stringify(policy.all())).not.toContain("c2VjcmV0");
});

test("a denied request has no effect, also when its body comes in chunks", async () => {
  policy.set("deny-request", '"Privileged":true');
  expect(await outcome(api.post("/containers/create", PRIVILEGED))).toEqual(DENIED);
  expect(await outcome(api.post("/containers/create", PRIVILEGED, { "Transfer-Encoding": "chunked" }))).toEqual(DENIED);
  expect(await containerCount()).toBe(0);
  expect(await engine.docker("run", "--rm", "busybox", "echo", "allowed")).toBe("allowed");
});

test("a denied reply is withheld", async () => {
  policy.set("deny-reply", '^/volumes/seen .*"Name":"seen"');
  expect(await outcome(api.get("/volumes/seen"))).toEqual(DENIED);
});

test("the plugin is told the TLS user, and the certificate", async () => {
  const asAlice = (...args) => engine.tryDocker([...tlsFlags(folder, "alice"), ...args], { env: { DOCKER_HOST: "" } });
  policy.set("deny-request", "^alice POST");
  expect((await asAlice("volume", "ls", "-q")).stdout).toBe("seen\n");
  expect(lastQuestion()).toMatchObject({ User: "alice", UserAuthNMethod: "TLS" });
  expect(new X509Certificate(decoded(lastQuestion().RequestPeerCertificates[0])).subject).toBe("CN=alice");
  expect((await asAlice("volume", "create")).stderr).toContain(DENIED[1]);
  await engine.docker("volume", "create");
});

test("routes that take over the connection are authorized, and work when allowed", async () => {
  const id = await engine.run(SLEEPER);
  const echoed = await engine.tryDocker(["exec", "-i", id, "cat"], { input: "through" });
  expect(echoed.stdout).toBe("through");

  const exec = (await api.post(`/containers/${id}/exec`, { Cmd: ["touch", "/ran"] })).body.Id;
  policy.set("deny-request", '/attach|/start.*"Detach":false');
  const upgrade = { Connection: "Upgrade", Upgrade: "tcp" };
  expect(await outcome(api.post(`/exec/${exec}/start`, { Detach: false }, upgrade))).toEqual(DENIED);
  expect(await outcome(api.post(`/containers/${id}/attach?stream=1&stdout=1`, undefined, upgrade))).toEqual(DENIED);
  expect(await outcome(api.get(`/containers/${id}/attach/ws?stream=1`))).toEqual(DENIED);
  policy.clear("deny-request");
  expect((await api.send("HEAD", `/containers/${id}/archive?path=/ran`)).status).toBe(404);
  await engine.docker("rm", "-f", id);
});

davitTest("the head of a stream, and an error, can be denied before anything is sent", async () => {
  const id = await engine.run(["sh", "-c", "echo private; exec sleep 1000"]);
  policy.set("deny-reply", "^/events|/logs|/attach|/export|/wait|No such volume|no such volume");
  for (const [method, path] of [
    ["GET", "/events"],
    ["GET", `/containers/${id}/logs?stdout=1&follow=1`],
    ["GET", `/containers/${id}/export`],
    ["POST", `/containers/${id}/wait`],
    ["POST", `/containers/${id}/attach?logs=1&stream=1&stdout=1`],
    ["GET", "/volumes/absent"],
  ]) {
    expect([path, ...(await outcome(api.send(method, path)))]).toEqual([path, ...DENIED]);
  }
  policy.clear("deny-reply");
  await expect.poll(async () => (await api.get("/info")).body.NEventsListener).toBe(0);
  await engine.docker("rm", "-f", id);
});

davitTest("a body is shown whole or refused", async () => {
  policy.set("deny-request", '"Privileged":true');
  const padded = (bytes) => `{"Labels":{"pad":"${"x".repeat(bytes)}"},${PRIVILEGED.slice(1)}`;
  expect(await outcome(api.post("/containers/create", padded(2 ** 21)))).toEqual(DENIED);
  expect((await api.post("/containers/create", padded(2 ** 22))).status).toBe(413);
  expect(await outcome(api.post("/containers/create", PRIVILEGED, { "content-type": "text/plain" }))).toEqual(DENIED);
  expect(await raw("POST /containers/create", ["Content-Type: application/json", "Content-Length: 0"])).toMatch(
    /^HTTP\/1.1 400/,
  );

  await api.post("/volumes/create", '\uFEFF{"Name":"seen"}');
  expect(decoded(lastQuestion().RequestBody)).toBe('{"Name":"seen"}');
  const twoMinds = '{"Image":"busybox","HostConfig":{"Binds":["/tmp:/t"],"binds":null}}';
  expect(await outcome(api.post("/containers/create", twoMinds))).toEqual([
    400,
    expect.stringContaining('"binds" is repeated'),
  ]);
  expect(await containerCount()).toBe(0);
});

davitTest.each(["//volumes//seen/", "/volumes/%73een", "/x/../volumes/seen", "http://engine/volumes/seen"])(
  "the plugin sees %s as the path that it leads to",
  async (path) => {
    policy.set("deny-request", " /volumes/seen ");
    expect(await raw(`GET ${path}`)).toContain(DENIED[1]);
  },
);

test("a plugin that fails lets nothing through", async () => {
  policy.set("fail", "AuthZPlugin.AuthZReq");
  expect(await outcome(api.get("/_ping"))).toEqual([
    500,
    "plugin policy failed with error: AuthZPlugin.AuthZReq: told to fail",
  ]);
});

davitTest("nor does one that hangs or is down, and one that comes back is waited for", async () => {
  policy.set("hang", "AuthZPlugin.AuthZReq");
  const asked = policy.all().length;
  const hung = api.post("/volumes/create", { Name: "unseen" });
  expect(await outcome(hung)).toEqual([500, expect.stringContaining("did not answer AuthZPlugin.AuthZReq in 4 s")]);
  expect(policy.all().length).toBe(asked + 1);
  policy.clear("hang");

  await policy.stop();
  expect(await outcome(api.post("/volumes/create", { Name: "unseen" }))).toEqual([
    500,
    expect.stringContaining("plugin policy failed"),
  ]);
  await runUnmanaged("policy", ["authz"], { state: policy });
  expect((await api.get("/volumes/unseen")).status).toBe(404);
});

test("a reload adds a managed plugin, and both must agree", async () => {
  const second = await install(engine, "second", ["authz"]);
  reload(["policy", "second:latest"]);
  second.set("deny-request", "/volumes");
  await expect
    .poll(() => outcome(api.get("/volumes")))
    .toEqual([403, "authorization denied by plugin second:latest: not here"]);
  expect(lastQuestion().RequestUri).toBe("/volumes");
});

davitTest("disabling a plugin by force does not switch its policy off, but a reload does", async () => {
  expect((await api.get("/info")).body.Plugins.Authorization).toEqual(["policy", "second:latest"]);
  expect(await outcome(api.post("/plugins/second/disable"))).toEqual([409, "plugin second:latest is in use"]);
  await api.post("/plugins/second/disable?force=1");
  expect(await outcome(api.get("/_ping"))).toEqual([500, expect.stringContaining("found but disabled")]);
  reload([]);
  await expect.poll(async () => (await api.get("/info")).body.Plugins?.Authorization).toBeNull();
  const asked = policy.all().length;
  expect((await api.get("/_ping")).status).toBe(200);
  expect(policy.all().length).toBe(asked);
});
