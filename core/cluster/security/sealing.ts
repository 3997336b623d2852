import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";

const CIPHER = "aes-256-gcm";
/** The first byte, so that another scheme can follow. */
const SCHEME = 1;
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

export const newKey = (): Buffer => randomBytes(32);

/** Encrypts text. It opens only under the same `label`, so a sealed value cannot be moved to another's place. */
export function seal(key: Buffer, label: string, text: string): Buffer {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, key, nonce).setAAD(Buffer.from(label));
  return Buffer.concat([Buffer.of(SCHEME), nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()]);
}

/** Throws when the key or label is another, or the bytes have been changed. */
export function unseal(key: Buffer, label: string, sealed: Uint8Array): string {
  if (sealed[0] !== SCHEME) throw new Error(`${label} is encrypted in a way that this release does not know`);
  const decipher = createDecipheriv(CIPHER, key, sealed.subarray(1, 1 + NONCE_BYTES), { authTagLength: TAG_BYTES });
  decipher.setAAD(Buffer.from(label)).setAuthTag(sealed.subarray(-TAG_BYTES));
  return Buffer.concat([decipher.update(sealed.subarray(1 + NONCE_BYTES, -TAG_BYTES)), decipher.final()]).toString();
}
