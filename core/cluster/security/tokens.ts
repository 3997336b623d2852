import { createHash, timingSafeEqual, X509Certificate } from "node:crypto";
import { invalid } from "#core/lib/errors";
import { base36, newId } from "../state/records.ts";
import { newKey } from "./sealing.ts";

const UNLOCK_PREFIX = "SWMKEY-1-";

const sha256 = (data: string | Buffer) => createHash("sha256").update(data).digest();

export const caDigestOf = (authority: string): string => base36(sha256(new X509Certificate(authority).raw), 50);

/** The CA's digest, by which a new node recognises the swarm, and a secret by which the swarm accepts the node. */
export const newJoinToken = (authority: string): string => `SWMTKN-1-${caDigestOf(authority)}-${newId()}`;

export function caDigestIn(token: string): string {
  const [, caDigest] = /^SWMTKN-1-([0-9a-z]{50})-[0-9a-z]{25}$/.exec(token) ?? [];
  if (!caDigest) throw invalid("invalid join token");
  return caDigest;
}

export const isSameToken = (a: string, b: string): boolean => timingSafeEqual(sha256(a), sha256(b));

export const newUnlockKey = (): string => `${UNLOCK_PREFIX}${newKey().toString("base64").replace(/=$/, "")}`;

export function keyIn(unlockKey: string): Buffer {
  const text = unlockKey.trim();
  if (!/^SWMKEY-1-[\w+/]{43}$/.test(text)) throw invalid("invalid key: an unlock key begins with SWMKEY-1-");
  return Buffer.from(text.slice(UNLOCK_PREFIX.length), "base64");
}
