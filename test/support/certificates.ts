import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";

/** The files of the certificate with this name. */
export const certificateIn = (folder, name) => ({ cert: `${folder}/${name}.pem`, key: `${folder}/${name}-key.pem` });

/** Makes a key and its certificate, which is signed by `authority` in the same folder, or else is its own. */
export function makeCertificate(folder, name, { address = "127.0.0.1", authority = "" } = {}) {
  const [files, signer] = [certificateIn(folder, name), certificateIn(folder, authority)];
  const args = [
    ..."req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" "),
    ...["-subj", `/CN=${name}`, "-addext", `subjectAltName=IP:${address}`, "-keyout", files.key, "-out", files.cert],
    ...(authority ? ["-CA", signer.cert, "-CAkey", signer.key] : []),
  ];
  execFileSync("openssl", args, { stdio: "pipe" });
  return files;
}

export const pemsOf = ({ cert, key }) => ({ cert: readFileSync(cert, "utf8"), key: readFileSync(key, "utf8") });

/** The daemon's and the CLI's flags for mutual TLS under the authority `ca`. */
export function tlsFlags(folder, name, host = "127.0.0.1") {
  const { cert, key } = certificateIn(folder, name);
  const ca = certificateIn(folder, "ca").cert;
  return ["--tlsverify", `--host=tcp://${host}:2376`, `--tlscacert=${ca}`, `--tlscert=${cert}`, `--tlskey=${key}`];
}
