import { generateKeyPairSync, type KeyObject, type X509Certificate } from "node:crypto";
import type { Role } from "../state/records.ts";

export const unitOf = (role: Role): string => `swarm-${role}`;

/** Whom a certificate names. */
export interface PeerIdentity {
  nodeId: string;
  role: Role;
  publicKey: string;
  /** Half of its life is over. */
  needsRenewal: boolean;
}

const publicKeyText = (key: KeyObject): string => key.export({ type: "spki", format: "der" }).toString("base64");

export function newKeyPair(): { privateKey: string; publicKey: string } {
  const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  return { privateKey: `${privateKey.export({ type: "pkcs8", format: "pem" })}`, publicKey: publicKeyText(publicKey) };
}

/** For a certificate whose chain has been verified. Gives nothing for one that is not a node's. */
export function peerIdentityOf(certificate: X509Certificate | undefined, now = Date.now()): PeerIdentity | undefined {
  const fields = new Map(certificate?.subject.split("\n").map((line) => [line.split("=")[0], line.split("=")[1]]));
  const nodeId = fields.get("CN");
  const role = (["worker", "manager"] as const).find((each) => unitOf(each) === fields.get("OU"));
  if (!certificate || !nodeId || !role) return undefined;
  const needsRenewal = now > (certificate.validFromDate.getTime() + certificate.validToDate.getTime()) / 2;
  return { nodeId, role, publicKey: publicKeyText(certificate.publicKey), needsRenewal };
}
