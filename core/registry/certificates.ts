import { hash } from "node:crypto";
import { join } from "node:path";
import { createSecureContext, type SecureContext } from "node:tls";
import { ignoreCodes, systemError, withContext } from "#core/lib/errors";
import { readdir } from "#core/lib/fs";
import { ownSlowTurn } from "#core/lib/limits";
import { machineAuthorities, readCertificateFile } from "./authorities.ts";
import { certificatesIn, privateKeyIn } from "./pem.ts";

const MAX_CACHED_CONTEXTS = 4;

export interface ClientCertificate {
  path: string;
  cert: string;
  key: string;
}

/** What a folder of `certs.d` holds. */
export interface HostCertificates {
  authorities: string[];
  clients: ClientCertificate[];
  /** Why files that look like authorities were not used, for when a certificate is then refused. */
  ignored: string[];
}

/** Reads the first folder that has one of a host's `names`: its `*.crt`, and its `*.cert` with the matching `*.key`. */
export async function readHostCertificates(
  names: readonly string[],
  parents: readonly string[],
): Promise<HostCertificates> {
  for (const folder of parents.flatMap((parent) => names.map((name) => join(parent, name)))) {
    const files = await readdir(folder).catch(ignoreCodes("ENOENT", "ENOTDIR"));
    if (files) return readFolder(folder, files.sort());
  }
  return { authorities: [], clients: [], ignored: [] };
}

async function readFolder(folder: string, names: string[]): Promise<HostCertificates> {
  const found: HostCertificates = { authorities: [], clients: [], ignored: [] };
  const read = async (name: string) => (await readCertificateFile(join(folder, name))) ?? Buffer.alloc(0);
  for (const name of names) {
    const path = join(folder, name);
    const partner = name.endsWith(".cert") ? name.replace(/cert$/, "key") : name.replace(/\.key$/, ".cert");
    if (!names.includes(partner)) {
      throw systemError(`${path} has no ${partner} beside it; CA certificates use the extension .crt`);
    }
    if (name.endsWith(".cert")) found.clients.push(clientCertificateOf(path, await read(name), await read(partner)));
    else if (name.endsWith(".crt")) {
      const certificates = certificatesIn(await read(name));
      if (certificates.length === 0) found.ignored.push(`${path} holds no PEM or DER certificate`);
      found.authorities.push(...certificates);
    } else if (/\.(pem|cer|der|crt)$/i.test(name)) found.ignored.push(`${path} is ignored, as it does not end in .crt`);
  }
  return found;
}

function clientCertificateOf(path: string, certificateFile: Buffer, keyFile: Buffer): ClientCertificate {
  try {
    const cert = certificatesIn(certificateFile).join("");
    if (!cert) throw new Error("it holds no PEM or DER certificate");
    return { path, cert, key: privateKeyIn(keyFile) };
  } catch (error) {
    throw withContext(`cannot use the client certificate ${path}`, error);
  }
}

/** Parsing the machine's authorities takes tens of milliseconds, which each pull should not pay again. */
const contexts = new Map<string, { machine: string[]; context: SecureContext }>();

/** Trusts `authorities` and the machine's. Without them it trusts nobody, which suits a peer that is not verified. */
export async function secureContextFor(
  authorities: string[] | undefined,
  client?: ClientCertificate,
): Promise<SecureContext> {
  if (!authorities) return createContext([], client);
  const machine = await machineAuthorities();
  const key = hash("sha256", JSON.stringify([authorities, client]));
  if (contexts.get(key)?.machine !== machine) await ownSlowTurn();
  const cached = contexts.get(key);
  const context = cached?.machine === machine ? cached.context : createContext([...machine, ...authorities], client);
  contexts.delete(key);
  contexts.set(key, { machine, context });
  for (const oldest of [...contexts.keys()].slice(0, -MAX_CACHED_CONTEXTS)) contexts.delete(oldest);
  return context;
}

function createContext(ca: string[], client: ClientCertificate | undefined): SecureContext {
  try {
    // As in Go, a trusted certificate ends the chain even if it is an intermediate or the server's own.
    return createSecureContext({ ca, cert: client?.cert, key: client?.key, allowPartialTrustChain: true });
  } catch (error) {
    throw withContext(client ? `cannot use the client certificate ${client.path}` : "cannot set up TLS", error);
  }
}
