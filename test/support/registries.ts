import { spawn } from "node:child_process";
import { createPrivateKey, randomBytes, randomUUID, sign, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { run, scratchFolder, until } from "./host.ts";
import { HUB } from "./hub.ts";
import { digestOf, layerOf } from "./stand-in-images.ts";

export const ACCOUNT = { username: "ada", password: "pässword:with-a-colon" };
export const IDENTITY_TOKEN = "refresh-token-of-ada";

export const authHeader = (credentials) => ({
  "X-Registry-Auth": Buffer.from(JSON.stringify(credentials))
    .toString("base64")
    .replaceAll("+", "-")
    .replaceAll("/", "_"),
});

/** The messages of a progress stream. */
export const messagesOf = (reply) =>
  reply.text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

/** The error that a progress reply ended with, as a status or in its stream. */
export const errorOf = (reply) => (reply.status === 200 ? messagesOf(reply).at(-1).error : reply.body.message);

/** A layer that no other image has, with one file that does not compress. */
export const randomLayer = (size = 1000, name = "data") =>
  layerOf((root) => writeFileSync(`${root}/${name}`, randomBytes(size)));

/** The blobs, unfinished blobs and snapshots on Davit's disk. */
export function storedFiles(engine) {
  const folders = [
    "content.v1.content/blobs/sha256",
    "content.v1.content/ingest",
    "snapshotter.v1.overlayfs/snapshots",
  ];
  return folders.flatMap((folder) => {
    try {
      return readdirSync(`${engine.dataRoot}/containerd/io.containerd.${folder}`).sort();
    } catch {
      return [];
    }
  });
}

/** Serves `handle` on this host's loopback, and gives the server with its `host` as `host:port`. */
export async function serve(handle) {
  const server = createServer(handle).listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  return Object.assign(server, { host: `127.0.0.1:${server.address().port}` });
}

/** Puts a blob into a plain registry, and gives its descriptor. */
export async function putBlob(repository, bytes, mediaType, registry = HUB) {
  const opened = await fetch(`http://${registry}/v2/${repository}/blobs/uploads/`, { method: "POST" });
  const reply = await fetch(`${opened.headers.get("location")}&digest=${digestOf(bytes)}`, {
    method: "PUT",
    body: bytes,
  });
  if (!reply.ok) throw new Error(await reply.text());
  return { mediaType, digest: digestOf(bytes), size: bytes.length };
}

/** Puts a manifest or an index into the plain registry, and gives its descriptor. */
export async function putManifest(repository, tag, manifest) {
  const body = JSON.stringify({ schemaVersion: 2, ...manifest });
  const headers = { "content-type": manifest.mediaType };
  const reply = await fetch(`http://${HUB}/v2/${repository}/manifests/${tag}`, { method: "PUT", headers, body });
  if (!reply.ok) throw new Error(await reply.text());
  return { mediaType: manifest.mediaType, digest: digestOf(body), size: body.length };
}

/** Puts an OCI image of plain layers into the plain registry. `config` replaces fields of its configuration. */
export async function putOciImage(repository, tag, tars, config = {}) {
  const rootfs = { type: "layers", diff_ids: tars.map(digestOf) };
  const bytes = Buffer.from(JSON.stringify({ architecture: "amd64", os: "linux", rootfs, ...config }));
  const descriptor = await putManifest(repository, tag, {
    mediaType: "application/vnd.oci.image.manifest.v1+json",
    config: await putBlob(repository, bytes, "application/vnd.oci.image.config.v1+json"),
    layers: await Promise.all(tars.map((tar) => putBlob(repository, tar, "application/vnd.oci.image.layer.v1.tar"))),
  });
  return { id: digestOf(bytes), descriptor };
}

/**
 * A proxy in front of a registry that notes every request. A test sets `fault(request, response, upstream)`, which may
 * answer instead and says so by returning true; `upstream()` gives the registry's own response.
 */
export async function faultyProxy(registry = HUB) {
  const [host, port] = registry.split(":");
  const proxy = await serve(async (incoming, response) => {
    const { method, url, headers } = incoming;
    proxy.requests.push({ method, url, headers });
    const upstream = () =>
      new Promise((resolve, reject) => {
        incoming.pipe(request({ host, port, method, path: url, headers }, resolve).on("error", reject));
      });
    try {
      if (await proxy.fault?.(incoming, response, upstream)) return;
      const answer = await upstream();
      answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    } catch {
      response.destroy();
    }
  });
  return Object.assign(proxy, { requests: [], fault: undefined });
}

let nextPort = 5100;

/** Starts Debian's registry with the `tls` and `auth` sections of its configuration, and gives its `host:port`. */
export async function startRegistry({ address = "127.0.0.1", tls, auth } = {}) {
  const folder = scratchFolder("registry");
  const port = nextPort++;
  const settings = {
    version: "0.1",
    log: { level: "error", accesslog: { disabled: true } },
    storage: { filesystem: { rootdirectory: folder } },
    http: { addr: `${address}:${port}`, tls },
    auth,
  };
  writeFileSync(`${folder}/config.yml`, JSON.stringify(settings));
  spawn("docker-registry", ["serve", `${folder}/config.yml`], { stdio: "ignore" }).unref();
  await until("the registry", async () => {
    const socket = connect(port, address);
    await once(socket, "connect");
    return socket.destroy();
  });
  return `${address}:${port}`;
}

/** A key with a certificate that is its own authority, as files. */
export async function selfSigned(address) {
  const folder = scratchFolder("certificate");
  const files = { key: `${folder}/key.pem`, certificate: `${folder}/certificate.pem` };
  const kind = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "2"];
  const names = ["-subj", `/CN=${randomUUID()}`, "-addext", `subjectAltName=IP:${address}`];
  await run("openssl", ["req", "-x509", ...kind, ...names, "-keyout", files.key, "-out", files.certificate]);
  return files;
}

/** Copies files into the folder of certificates for one registry. */
export function installCertificates(folder, registry, files) {
  mkdirSync(`${folder}/${registry}`, { recursive: true });
  for (const [name, path] of Object.entries(files)) writeFileSync(`${folder}/${registry}/${name}`, readFileSync(path));
}

export async function passwordRegistry() {
  const path = `${scratchFolder("htpasswd")}/users`;
  await run("htpasswd", ["-Bbc", "-C", "4", path, ACCOUNT.username, ACCOUNT.password]);
  return startRegistry({ auth: { htpasswd: { realm: "test", path } } });
}

/**
 * A registry with a token service. `ACCOUNT` may do anything, and strangers may pull from `public/`. `issued` lists the
 * requests that got a token.
 */
export async function tokenRegistry() {
  const files = await selfSigned("127.0.0.1");
  const key = createPrivateKey(readFileSync(files.key));
  const x5c = [new X509Certificate(readFileSync(files.certificate)).raw.toString("base64")];
  const basic = `Basic ${Buffer.from(`${ACCOUNT.username}:${ACCOUNT.password}`).toString("base64")}`;
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const registry = { issued: [], lifeSeconds: 600 };

  const issuer = await serve(async (incoming, response) => {
    const { method, headers, url } = incoming;
    const given = new URLSearchParams(method === "POST" ? await text(incoming) : url.split("?")[1]);
    const known = headers.authorization === basic || given.get("refresh_token") === IDENTITY_TOKEN;
    if (!known && (headers.authorization || method === "POST")) {
      return response
        .writeHead(401, { "content-type": "application/json" })
        .end('{"details":"incorrect username or password"}');
    }
    const scopes = given.getAll("scope").flatMap((scope) => scope.split(" ").filter(Boolean));
    const access = scopes.map((scope) => {
      const [type, name, wanted] = scope.split(":");
      const allowed = (action) => known || (action === "pull" && name.startsWith("public/"));
      return { type, name, actions: wanted.split(",").filter(allowed) };
    });
    const now = Math.floor(Date.now() / 1000);
    const claims = { iss: "issuer", aud: "registry", nbf: now, iat: now, exp: now + 600, jti: randomUUID(), access };
    const unsigned = `${encode({ typ: "JWT", alg: "ES256", x5c })}.${encode(claims)}`;
    const signature = sign("sha256", Buffer.from(unsigned), { key, dsaEncoding: "ieee-p1363" }).toString("base64url");
    const token = `${unsigned}.${signature}`;
    registry.issued.push({ method, scopes, token });
    const refresh_token = known && given.get("offline_token") ? IDENTITY_TOKEN : undefined;
    response.end(
      JSON.stringify({
        [method === "POST" ? "access_token" : "token"]: token,
        expires_in: registry.lifeSeconds,
        refresh_token,
      }),
    );
  });

  const realm = `http://${issuer.host}/token`;
  const token = { realm, service: "registry", issuer: "issuer", rootcertbundle: files.certificate };
  return Object.assign(registry, { host: await startRegistry({ auth: { token } }) });
}

export const skopeo = (...args) => run("skopeo", ["--insecure-policy", "--tmpdir", process.env.TEST_SCRATCH, ...args]);
