import { X509Certificate } from "node:crypto";
import { appendFileSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { dirname } from "node:path";
import { Readable } from "node:stream";
import { promisify } from "node:util";
import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { parseReference } from "#core/registry";
import { makeCertificate, pemsOf } from "../../support/certificates.ts";
import { overlayEtc, run, scratchFolder } from "../../support/host.ts";
import { HUB, startHub } from "../../support/hub.ts";
import { pushImage } from "../../support/publishing.ts";
import { ACCOUNT } from "../../support/registries.ts";
import { fetchImageId, registryClient, signal } from "../../support/registry-client.ts";
import { faultyProxy, serve } from "../../support/servers.ts";
import { digestOf, randomLayer } from "../../support/stand-in-images.ts";

// Loopback is always insecure, so the servers listen on another address of this throwaway host.
const address = "192.0.2.1";
const folder = scratchFolder("certificates");
const issue = (name, authority) => pemsOf(makeCertificate(folder, name, { address, authority }));
const root = issue("root");
const intermediate = issue("intermediate", "root");
const server = issue("server", "intermediate");
const chain = { ...server, cert: server.cert + intermediate.cert };
const UNKNOWN = /certificate signed by unknown authority/;
let id;

const front = (tls = chain) => faultyProxy(HUB, { address, tls });

function save(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}

/** Fetches from `host`, with `files` in its folder of certificates. */
function fetchWith(host, files, settings = {}) {
  const parent = scratchFolder("certs.d");
  for (const [name, content] of Object.entries(files)) save(`${parent}/${host}/${name}`, content);
  return fetchImageId(`${host}/app`, { certificateFolders: [parent], ...settings });
}

/** A registry whose token service and blob store are on other origins. */
async function spreadRegistry(tls = chain, tokenTls = tls) {
  const [registry, store] = [await front(tls), await front(tls)];
  const tokens = await serve((_, response) => response.end('{"token":"t"}'), { address, tls: tokenTls });
  const challenge = { "www-authenticate": `Bearer realm="${tokenTls ? "https" : "http"}://${tokens.host}/"` };
  registry.fault = ({ url, headers }, response) => {
    if (!headers.authorization) return response.writeHead(401, challenge).end();
    return url.includes("/blobs/") && response.writeHead(307, { location: `https://${store.host}${url}` }).end();
  };
  return { host: registry.host, tokens: tokens.host, store: store.host };
}

function removeAuthorities() {
  for (const path of ["/etc/ssl/certs", "/etc/ssl/cert.pem", "/etc/ssl/ca-bundle.pem", "/etc/pki"]) {
    rmSync(path, { recursive: true, force: true });
  }
  for (const name of ["SSL_CERT_FILE", "SSL_CERT_DIR"]) vi.stubEnv(name, undefined);
}

beforeAll(async () => {
  await overlayEtc();
  await run("ip", ["address", "add", `${address}/32`, "dev", "lo"]);
  await startHub();
  ({ id } = await pushImage(HUB, "app", { layers: [randomLayer()] }));
  removeAuthorities();
});
afterEach(removeAuthorities);

describe("the machine's authorities", () => {
  test.each([
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/pki/tls/cacert.pem",
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
    "/etc/ssl/cert.pem",
    "/etc/ssl/certs/company.pem",
    "/etc/pki/tls/certs/company",
  ])("count from when they are put in %s", async (path) => {
    const { host } = await front();
    await expect(fetchWith(host, {})).rejects.toThrow(UNKNOWN);
    save(path, `-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n${root.cert}`);
    expect(await fetchWith(host, {})).toBe(id);
  });

  test("SSL_CERT_FILE and SSL_CERT_DIR name others, and what is no file there is passed over", async () => {
    const { host } = await front();
    const own = scratchFolder("authorities");
    save(`${own}/nested/root.pem`, root.cert);
    await run("mkfifo", [`${own}/nested/fifo`]);
    vi.stubEnv("SSL_CERT_DIR", own);
    await expect(fetchWith(host, {})).rejects.toThrow(UNKNOWN);
    vi.stubEnv("SSL_CERT_DIR", `/missing:${own}/nested`);
    expect(await fetchWith(host, {})).toBe(id);
    vi.stubEnv("SSL_CERT_DIR", undefined).stubEnv("SSL_CERT_FILE", `${own}/nested/root.pem`);
    expect(await fetchWith(host, {})).toBe(id);
  });
});

describe("a folder of certificates", () => {
  test("may hold any link of the chain, as PEM or DER", async () => {
    const { host } = await front();
    for (const content of [root.cert, intermediate.cert, server.cert, new X509Certificate(root.cert).raw]) {
      expect(await fetchWith(host, { "ca.crt": content })).toBe(id);
    }
  });

  test("trusts no other certificate or name, and says which files it passed over", async () => {
    const files = { "a.crt": issue("sibling", "intermediate").cert, "b.crt": "<html>", "ca.pem": root.cert };
    await expect(fetchWith((await front()).host, files)).rejects.toThrow(
      /unknown authority.*b\.crt holds no PEM or DER certificate.*ca\.pem is ignored/,
    );
    const misnamed = pemsOf(makeCertificate(folder, "misnamed", { authority: "root" }));
    await expect(fetchWith((await front(misnamed)).host, { "ca.crt": root.cert })).rejects.toThrow(/x509: .*altnames/);
  });

  test("covers the token service and blob store, with whichever client certificate they accept", async () => {
    const [stranger, member] = [issue("stranger"), issue("member")];
    const { host } = await spreadRegistry({ ...chain, ca: member.cert, requestCert: true });
    const files = { "ca.crt": root.cert, "a.cert": stranger.cert, "a.key": stranger.key };
    expect(await fetchWith(host, { ...files, "b.cert": member.cert, "b.key": member.key })).toBe(id);
    await expect(fetchWith(host, { ...files, "a.key": member.key })).rejects.toThrow(/client certificate .*a\.cert/);
  });
});

describe("insecure-registries", () => {
  test("covers the token service and blob store of a listed registry", async () => {
    const { host, store } = await spreadRegistry();
    expect(await fetchWith(host, {}, { insecure: [host] })).toBe(id);
    await expect(fetchWith(host, {}, { insecure: [store] })).rejects.toThrow(UNKNOWN);
  });

  test("must list a token service without TLS before it gets a password", async () => {
    const { host, tokens } = await spreadRegistry(chain, null);
    const attempt = (insecure) => fetchWith(host, { "ca.crt": root.cert }, { credentials: ACCOUNT, insecure });
    await expect(attempt([])).rejects.toThrow("refusing to send credentials");
    expect(await attempt([tokens])).toBe(id);
  });

  test("a dropped handshake is not taken for plain HTTP", async () => {
    const registry = await front();
    registry.prependOnceListener("connection", (socket) => setImmediate(() => socket.destroy()));
    expect(await fetchWith(registry.host, {}, { insecure: [registry.host] })).toBe(id);
  });
});

test("an upload stays on TLS when the registry behind the proxy names itself with http", async () => {
  const { host, requests } = await front();
  const bytes = randomLayer();
  const upload = { chunks: () => Readable.from([bytes]), blob: () => ({ digest: digestOf(bytes) }) };
  const client = registryClient({ insecure: [host] });
  await client.write(parseReference(`${host}/app`), {}, (repository) => repository.upload(upload, signal));
  expect(requests.map(({ method }) => method)).toEqual(["POST", "PATCH", "PUT"]);
});

test("a proxy with TLS is trusted by the machine's authorities, is chosen for each origin, and may refuse", async () => {
  save("/etc/ssl/cert.pem", root.cert);
  const { host, tokens, store } = await spreadRegistry();
  const proxy = await serve(undefined, { address, tls: chain });
  const tunnels = new Set();
  proxy.on("connect", ({ url, headers }, socket) => {
    socket.on("error", () => {}).on("end", () => socket.destroy());
    if (headers["proxy-authorization"] !== `Basic ${btoa("ada:p@ss")}`)
      return socket.resume().end("HTTP/1.1 407 Who\r\n\r\n");
    tunnels.add(url);
    const target = connect(Number(url.split(":")[1]), address, () => socket.write("HTTP/1.0 200 OK\r\n\r\n"));
    socket.pipe(target.on("error", () => socket.destroy())).pipe(socket);
  });
  const through = (password) =>
    fetchWith(host, {}, { proxies: { https: `https://ada:${password}@${proxy.host}`, bypass: tokens } });
  expect(await through("p%40ss")).toBe(id);
  expect([...tunnels]).toEqual([host, store]);
  await expect(through("wrong")).rejects.toThrow(`proxy ${proxy.host}: no tunnel to ${host}: 407 Who`);
  await expect.poll(() => promisify(proxy.getConnections).call(proxy)).toBe(0);
});

test("a slow address is waited for while a silent one and a refusing one are tried", async () => {
  const port = (await front(null)).address().port;
  const [silent, refusing] = ["192.0.2.2", "192.0.2.3"];
  for (const other of [silent, refusing]) await run("ip", ["address", "add", `${other}/32`, "dev", "lo"]);
  writeFileSync("/etc/host.conf", "multi on\n");
  appendFileSync("/etc/hosts", [address, silent, refusing].map((each) => `\n${each} far.test\n`).join(""));
  // The first SYN from each port is lost, so a connection takes a second.
  const rules = `table ip slow {
    set seen { type inet_service; flags dynamic; }
    chain input {
      type filter hook input priority 0;
      ip daddr ${silent} drop
      ip daddr ${address} tcp dport ${port} tcp flags syn tcp sport != @seen add @seen { tcp sport } drop
    }
  }\n`;
  await run("nft", ["-f", "-"], { input: rules });
  const host = `far.test:${port}`;
  expect(await fetchWith(host, {}, { insecure: [host] })).toBe(id);
});
