import { join } from "node:path";
import { getCACertificates } from "node:tls";
import { lazy } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { readdir, readFile, readlink, stat } from "#core/lib/fs";
import { certificatesIn, plainCertificatesIn } from "./pem.ts";

const MAX_FILE_BYTES = 4 * 1024 * 1024;
const FILES_AT_ONCE = 16;
const BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt", // Debian, Ubuntu, Arch, Gentoo
  "/etc/pki/tls/certs/ca-bundle.crt", // RHEL, Amazon Linux
  "/etc/ssl/ca-bundle.pem", // SUSE
  "/etc/pki/tls/cacert.pem", // OpenELEC
  "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", // Fedora
  "/etc/ssl/cert.pem", // Alpine
];
const FOLDERS = ["/etc/ssl/certs", "/etc/pki/tls/certs"];

const ifUnreadable = ignoreCodes("ENOENT", "ENOTDIR", "ELOOP", "EACCES");

let known: { version: string; read(): Promise<string[]> } | undefined;

/** Nothing for what is no regular file of a likely size, such as a folder or a dangling link. */
export async function readCertificateFile(path: string): Promise<Buffer | undefined> {
  const stats = await stat(path).catch(ifUnreadable);
  return stats?.isFile() && stats.size <= MAX_FILE_BYTES ? readFile(path).catch(ifUnreadable) : undefined;
}

/**
 * The authorities that the machine trusts, found as Go programs find them. They are read again when a bundle or a
 * folder has changed, and are the same array until then.
 */
export async function machineAuthorities(): Promise<string[]> {
  const { SSL_CERT_FILE, SSL_CERT_DIR } = process.env;
  const bundles = SSL_CERT_FILE ? [SSL_CERT_FILE, ...BUNDLES] : BUNDLES;
  const folders = SSL_CERT_DIR ? SSL_CERT_DIR.split(":").filter(Boolean) : FOLDERS;
  const versionOf = async (path: string) => {
    const stats = await stat(path).catch(ifUnreadable);
    return [path, stats?.ino, stats?.size, stats?.ctimeMs];
  };
  const version = `${await Promise.all([...bundles, ...folders].map(versionOf))}`;
  if (known?.version !== version) known = { version, read: lazy(() => readAuthorities(bundles, folders)) };
  return known.read();
}

async function readAuthorities(bundles: string[], folders: string[]): Promise<string[]> {
  const found = new Set<string>();
  const add = async (path: string, parse: (file: Buffer) => string[]) => {
    const file = await readCertificateFile(path);
    for (const certificate of file ? parse(file) : []) found.add(certificate);
  };
  for (const path of bundles) if (found.size === 0) await add(path, certificatesIn);
  if (found.size === 0) for (const certificate of getCACertificates("default")) found.add(certificate);
  for (const folder of folders) {
    const names = (await readdir(folder).catch(ifUnreadable)) ?? [];
    const addEntry = async (name: string) => {
      // Half of the entries are OpenSSL's hash names for the others.
      const target = await readlink(join(folder, name)).catch(() => "");
      if (!names.includes(target)) await add(join(folder, name), plainCertificatesIn);
    };
    for (let at = 0; at < names.length; at += FILES_AT_ONCE) {
      await Promise.all(names.slice(at, at + FILES_AT_ONCE).map(addEntry));
    }
  }
  return [...found];
}
