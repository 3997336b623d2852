import { connect } from "node:net";
import { beforeAll, describe, expect, test } from "vitest";
import { errorOf, messagesOf } from "../../support/api-client.ts";
import { davitTest, ENGINE, Engine, useEngine } from "../../support/engine.ts";
import { run, scratchFolder } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { pushImage } from "../../support/publishing.ts";
import {
  ACCOUNT,
  authHeader,
  installCertificates,
  passwordRegistry,
  selfSigned,
  skopeo,
  startRegistry,
} from "../../support/registries.ts";
import { faultyProxy, serve } from "../../support/servers.ts";
import { randomLayer } from "../../support/stand-in-images.ts";
import { IDENTITY_TOKEN, tokenRegistry } from "../../support/token-registry.ts";

const engine = useEngine();
const pull = (name, credentials = {}, from = engine) =>
  from.api.post(`/images/create?fromImage=${name}&tag=latest`, undefined, authHeader(credentials));
const push = (name, credentials = {}, from = engine) =>
  from.api.post(`/images/${name}/push?tag=latest`, undefined, authHeader(credentials));
const logIn = (serveraddress, credentials) => engine.api.post("/auth", { serveraddress, ...credentials });
const skopeoAccount = `${ACCOUNT.username}:${ACCOUNT.password}`;

/** Has skopeo put an image that the engine has never seen into a registry. */
async function supply(target, ...flags) {
  const image = await pushImage(HUB, "supply", { layers: [randomLayer(), randomLayer()] });
  await skopeo(
    "copy",
    "--src-tls-verify=false",
    "--dest-tls-verify=false",
    ...flags,
    `docker://${HUB}/supply`,
    `docker://${target}`,
  );
  return image;
}

describe("with a password", () => {
  let host;
  beforeAll(async () => {
    host = await passwordRegistry();
  });

  test("login, push and pull need the right one", async () => {
    expect((await logIn(host, ACCOUNT)).body).toEqual({ IdentityToken: "", Status: "Login Succeeded" });
    expect((await logIn(`http://${host}/v2/`, { ...ACCOUNT, password: "wrong" })).body.message).toMatch(
      /login attempt to .* failed/,
    );
    await engine.docker("tag", "busybox", `${host}/app`);
    expect(errorOf(await push(`${host}/app`))).toMatch(/no basic auth credentials/);
    expect(errorOf(await push(`${host}/app`, ACCOUNT))).toBeUndefined();
    expect(errorOf(await pull(`${host}/app`, { ...ACCOUNT, password: "wrong" }))).toMatch(/unauthorized/);
    expect(errorOf(await pull(`${host}/app`, ACCOUNT))).toBeUndefined();
  });

  davitTest("a redirect to another host is followed without the credentials", async () => {
    const { id } = await supply(`${host}/cdn`, "--dest-creds", skopeoAccount);
    const [front, cdn] = [await faultyProxy(host), await faultyProxy(HUB)];
    front.fault = ({ url, headers }, response) =>
      headers.authorization &&
      url.includes("/blobs/") &&
      response.writeHead(307, { location: `http://${cdn.host}${url.replace("cdn", "supply")}?signature=hush` }).end();
    expect(errorOf(await pull(`${front.host}/cdn`, ACCOUNT))).toBeUndefined();
    expect((await engine.api.get(`/images/${front.host}/cdn/json`)).body.Id).toBe(id);
    expect(cdn.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined, undefined]);
  });
});

describe("with tokens", () => {
  let tokens, host, issued;
  beforeAll(async () => {
    tokens = await tokenRegistry();
    ({ host, issued } = tokens);
  });

  test("strangers get what is public, and are told to log in for the rest", async () => {
    await supply(`${host}/public/app`, "--dest-creds", skopeoAccount);
    expect(errorOf(await pull(`${host}/public/app`))).toBeUndefined();
    expect(errorOf(await push(`${host}/public/app`))).toMatch(/denied|unauthorized/);
    const denied = await pull(`${host}/private/app`);
    expect([denied.status, denied.body.message]).toEqual([
      404,
      expect.stringMatching(/pull access denied.*docker login/),
    ]);
  });

  test("a login gives an identity token that works in place of the password", async () => {
    const wrong = await logIn(host, { ...ACCOUNT, password: "wrong" });
    expect([wrong.status, wrong.body.message]).toEqual([
      401,
      expect.stringContaining("incorrect username or password"),
    ]);
    expect((await logIn(host, ACCOUNT)).body.IdentityToken).toBe(IDENTITY_TOKEN);
    await supply(`${host}/private/app`, "--dest-creds", skopeoAccount);
    expect(errorOf(await pull(`${host}/private/app`, { identitytoken: IDENTITY_TOKEN }))).toBeUndefined();
    expect(issued.at(-1)).toMatchObject({ method: "POST", scopes: ["repository:private/app:pull"] });
    expect(errorOf(await pull(`${host}/private/app`, { registrytoken: issued.at(-1).token }))).toBeUndefined();
  });

  test("a push mounts layers from another repository, with a token for both", async () => {
    await supply(`${host}/private/base`, "--dest-creds", skopeoAccount);
    await pull(`${host}/private/base`, ACCOUNT);
    await engine.docker("tag", `${host}/private/base`, `${host}/private/copy`);
    const statuses = messagesOf(await push(`${host}/private/copy`, ACCOUNT)).map(({ status }) => status);
    expect(statuses.filter((status) => status === "Mounted from private/base")).toHaveLength(2);
  });

  davitTest("a token is not used past the life that its issuer states", async () => {
    await supply(`${host}/private/brief`, "--dest-creds", skopeoAccount);
    const front = await faultyProxy(host);
    tokens.lifeSeconds = 1e-6;
    const reply = await pull(`${front.host}/private/brief`, ACCOUNT);
    tokens.lifeSeconds = 600;
    expect(errorOf(reply)).toBeUndefined();
    const [, manifest, config] = front.requests.map(({ headers }) => headers.authorization);
    expect([manifest, config]).toEqual([expect.stringMatching(/^Bearer /), expect.stringMatching(/^Bearer /)]);
    expect(config).not.toBe(manifest);
  });

  davitTest("a token that expires during a pull is replaced once", async () => {
    await supply(`${host}/private/slow`, "--dest-creds", skopeoAccount);
    const front = await faultyProxy(host);
    const before = issued.length;
    front.fault = ({ url, headers }) => {
      const layersHaveBegun = front.requests.filter((request) => request.url.includes("/blobs/")).length > 1;
      if (url.includes("/blobs/") && layersHaveBegun && headers.authorization === `Bearer ${issued[before].token}`) {
        headers.authorization = "Bearer expired";
      }
    };
    expect(errorOf(await pull(`${front.host}/private/slow`, ACCOUNT))).toBeUndefined();
    expect(issued.length - before).toBe(2);
  });
});

describe.runIf(ENGINE === "davit")("away from loopback", () => {
  // Loopback is always insecure, so these registries listen on other addresses of this throwaway host.
  const [STRICT, LISTED, PROXIED] = ["192.0.2.10", "192.0.2.20", "192.0.2.30"];
  const certificates = scratchFolder("certs.d");
  const tunnels = [];
  let remote, proxy, secondMirror;

  beforeAll(async () => {
    for (const address of [STRICT, LISTED, PROXIED]) await run("ip", ["address", "add", `${address}/32`, "dev", "lo"]);
    proxy = await serve(({ url }, response) =>
      response.writeHead(url === `http://${PROXIED}/root.tar` ? 200 : 404).end(randomLayer()),
    );
    proxy.on("connect", ({ url, headers }, socket) => {
      tunnels.push({ url, authorization: headers["proxy-authorization"] });
      const target = connect(Number(url.split(":")[1]), PROXIED, () => socket.write("HTTP/1.1 200 OK\r\n\r\n"));
      socket
        .on("error", () => target.destroy())
        .pipe(target.on("error", () => socket.destroy()))
        .pipe(socket);
    });
    secondMirror = await startRegistry();
    const args = [
      "--debug",
      "--certs-dir",
      certificates,
      "--insecure-registry",
      `${LISTED}/31`,
      "--registry-mirror",
      `http://${secondMirror}`,
    ];
    const env = {
      HTTP_PROXY: `http://${proxy.host}`,
      HTTPS_PROXY: `http://ada:proxy-secret@${proxy.host}`,
      NO_PROXY: `${STRICT},${LISTED}/31`,
    };
    remote = await new Engine({ args, env }).start();
    await remote.docker("pull", "busybox");
    return () => remote.stop();
  });

  async function pushTo(host, credentials) {
    await remote.docker("tag", "busybox", `${host}/app`);
    return errorOf(await push(`${host}/app`, credentials, remote));
  }

  test("TLS needs a known authority, and a client certificate where the registry asks for one", async () => {
    const [server, client] = [selfSigned(STRICT), selfSigned(STRICT)];
    const host = await startRegistry({ address: STRICT, tls: { ...server, clientcas: [client.certificate] } });
    const attempt = async () => errorOf(await pull(`${host}/app`, {}, remote));
    expect(await attempt()).toMatch(/self-signed certificate/);
    installCertificates(certificates, host, { "ca.crt": server.certificate });
    expect(await attempt()).toMatch(/bad certificate|certificate required|closed early/);
    installCertificates(certificates, host, { "client.cert": client.certificate });
    expect(await attempt()).toMatch(/has no client.key beside it/);
    installCertificates(certificates, host, { "client.key": client.key });
    expect(await pushTo(host)).toBeUndefined();
    expect(await attempt()).toBeUndefined();
  });

  test("plain HTTP and unknown certificates are only for listed registries", async () => {
    const plain = await startRegistry({ address: STRICT });
    expect(errorOf(await pull(`${plain}/app`, {}, remote))).toMatch(/server gave HTTP response to HTTPS client/);
    expect(await pushTo(await startRegistry({ address: LISTED }))).toBeUndefined();
    expect(await pushTo(await startRegistry({ address: LISTED, tls: selfSigned(LISTED) }))).toBeUndefined();
  });

  test("HTTPS_PROXY carries what NO_PROXY does not name", async () => {
    const server = selfSigned(PROXIED);
    const host = await startRegistry({ address: PROXIED, tls: server });
    installCertificates(certificates, host, { "ca.crt": server.certificate });
    expect(await pushTo(host, ACCOUNT)).toBeUndefined();
    expect(new Set(tunnels.map(({ url }) => url))).toEqual(new Set([host]));
    expect(tunnels[0].authorization).toBe(`Basic ${btoa("ada:proxy-secret")}`);
  });

  test("HTTP_PROXY carries plain requests", async () => {
    expect(await remote.docker("import", `http://${PROXIED}/root.tar`)).toMatch(/sha256:[a-f0-9]{64}$/);
  });

  test("what one mirror lacks comes from the next, and no credentials reach the log", async () => {
    const { id } = await pushImage(secondMirror, "library/rare", { layers: [randomLayer()] });
    expect(errorOf(await pull("rare", { ...ACCOUNT, identitytoken: IDENTITY_TOKEN }, remote))).toBeUndefined();
    expect((await remote.api.get("/images/rare/json")).body.Id).toBe(id);
    await expect.poll(() => remote.log()).toContain("mirror failed");
    for (const secret of [ACCOUNT.password, IDENTITY_TOKEN, "proxy-secret", "hush"]) {
      expect(remote.log() + engine.log()).not.toContain(secret);
    }
    expect(remote.defects()).toEqual([]);
  });
});
