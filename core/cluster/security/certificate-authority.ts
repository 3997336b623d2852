import "reflect-metadata";
import { createPrivateKey, createPublicKey, webcrypto } from "node:crypto";
import * as x509 from "@peculiar/x509";
import type { TlsInfo } from "#core/api/swarm";
import { invalid } from "#core/lib/errors";
import { milliseconds } from "../state/queries.ts";
import type { Role, SwarmRecord } from "../state/records.ts";
import { newKeyPair, unitOf } from "./certificates.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const ISSUER = "CN=swarm-ca";
const AUTHORITY_LIFE_MS = 20 * 365 * 86_400_000;
/** Certificates are dated back, for nodes whose clocks are behind. */
const CLOCK_SKEW_MS = 10 * 60_000;

function signingKeyOf(pem: string) {
  const der = createPrivateKey(pem).export({ type: "pkcs8", format: "der" });
  return webcrypto.subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]);
}

async function sign(key: string, subject: string, publicKey: string, lifeMs: number, extensions: x509.Extension[]) {
  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer: ISSUER,
    notBefore: new Date(Date.now() - CLOCK_SKEW_MS),
    notAfter: new Date(Date.now() + Math.min(lifeMs, AUTHORITY_LIFE_MS)),
    publicKey: Buffer.from(publicKey, "base64"),
    signingKey: await signingKeyOf(key),
    signingAlgorithm: ALGORITHM,
    extensions,
  });
  return `${certificate.toString("pem")}\n`;
}

export async function newCertificateAuthority(): Promise<SwarmRecord["authority"]> {
  const { privateKey: key, publicKey } = newKeyPair();
  const certificate = await sign(key, ISSUER, publicKey, AUTHORITY_LIFE_MS, [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
  ]);
  return { certificate, key };
}

/** Only a manager's certificate can be that of a server. */
export function issueCertificate(
  { id, authority, spec }: Pick<SwarmRecord, "id" | "authority" | "spec">,
  node: { id: string; publicKey: string },
  role: Role,
): Promise<string> {
  const { clientAuth, serverAuth } = x509.ExtendedKeyUsage;
  const subject = `O=${id}, OU=${unitOf(role)}, CN=${node.id}`;
  return sign(authority.key, subject, node.publicKey, milliseconds(spec.CAConfig.NodeCertExpiry), [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension(role === "manager" ? [clientAuth, serverAuth] : [clientAuth]),
  ]);
}

export function checkPublicKey(text: string): void {
  try {
    const key = createPublicKey({ key: Buffer.from(text, "base64"), format: "der", type: "spki" });
    if (key.asymmetricKeyDetails?.namedCurve === "prime256v1") return;
  } catch {
    // Refused below.
  }
  throw invalid("a node's key must be an ECDSA key on P-256");
}

const described = new WeakMap<SwarmRecord["authority"], TlsInfo>();

export function tlsInfoOf({ authority }: SwarmRecord): TlsInfo {
  const known = described.get(authority);
  if (known) return known;
  const { subjectName, publicKey } = new x509.X509Certificate(authority.certificate);
  const info = {
    TrustRoot: authority.certificate,
    CertIssuerSubject: Buffer.from(subjectName.toArrayBuffer()).toString("base64"),
    CertIssuerPublicKey: Buffer.from(publicKey.rawData).toString("base64"),
  };
  described.set(authority, info);
  return info;
}
