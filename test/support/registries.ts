import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { makeCertificate } from "./certificates.ts";
import { run, scratchFolder, until } from "./host.ts";

export const ACCOUNT = { username: "ada", password: "pässword:with-a-colon" };

export const authHeader = (credentials) => ({
  "X-Registry-Auth": Buffer.from(JSON.stringify(credentials))
    .toString("base64")
    .replaceAll("+", "-")
    .replaceAll("/", "_"),
});

let nextPort = 5100;

/** Starts Debian's registry with the `tls` and `auth` sections of its configuration, and gives its `host:port`. */
export async function startRegistry({ address = "127.0.0.1", port = nextPort++, tls, auth } = {}) {
  const folder = scratchFolder("registry");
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

/** A key with a certificate that is its own authority, as files under the registry's names for them. */
export function selfSigned(address) {
  const { cert, key } = makeCertificate(scratchFolder("certificate"), randomUUID(), { address });
  return { certificate: cert, key };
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

export const skopeo = (...args) => run("skopeo", ["--insecure-policy", "--tmpdir", process.env.TEST_SCRATCH, ...args]);
