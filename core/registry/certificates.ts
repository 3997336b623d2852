import { join } from "node:path";
import { createSecureContext, getCACertificates, type SecureContext } from "node:tls";
import { ignoreCodes, systemError, withContext } from "#core/lib/errors";
import { readdir, readFile } from "#core/lib/fs";

let machineAuthorities: Promise<string[]> | undefined;
let plainContext: SecureContext | undefined;

/** Node ships its own list, but an administrator adds a company's authority to the machine's. */
async function readMachineAuthorities(): Promise<string[]> {
  const bundles = [process.env.SSL_CERT_FILE, "/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"];
  for (const path of bundles) {
    const text = path && (await readFile(path, "latin1").catch(ignoreCodes("ENOENT")));
    if (text) return [text];
  }
  return getCACertificates("default");
}

/** Trusts the machine's authorities and the host's `*.crt` files, and presents its `*.cert` with the matching `*.key`. */
export async function secureContextFor(host: string, folders: readonly string[]): Promise<SecureContext> {
  machineAuthorities ??= readMachineAuthorities();
  const ca = [...(await machineAuthorities)];
  // A URL drops the default port, which the registry's name and so its folder may have.
  const spellings = /:\d+$/.test(host) ? [host] : [host, `${host}:443`];
  for (const folder of folders.flatMap((parent) => spellings.map((name) => join(parent, name)))) {
    const names = (await readdir(folder).catch(ignoreCodes("ENOENT", "ENOTDIR")))?.sort();
    if (!names) continue;
    const read = (name: string) => readFile(join(folder, name), "latin1");
    for (const name of names) {
      const partner = name.endsWith(".cert") ? name.replace(/cert$/, "key") : name.replace(/\.key$/, ".cert");
      if (!names.includes(partner)) {
        throw systemError(`${join(folder, name)} has no ${partner} beside it; CA certificates use the extension .crt`);
      }
      if (name.endsWith(".crt")) ca.push(await read(name));
    }
    const client = names.find((name) => name.endsWith(".cert"));
    const identity = client && { cert: await read(client), key: await read(client.replace(/cert$/, "key")) };
    try {
      return createSecureContext({ ca, ...identity });
    } catch (error) {
      throw withContext(`cannot use the certificates in ${folder}`, error);
    }
  }
  plainContext ??= createSecureContext({ ca });
  return plainContext;
}
