import { createPrivateKey, X509Certificate } from "node:crypto";

const BLOCK = /-----BEGIN ([A-Z0-9 ]{1,40})-----([A-Za-z0-9+/=\s]*)-----END \1-----/g;
const DER_SEQUENCE = 0x30;

/** Dropping the zero bytes reads the ASCII of UTF-16 in either byte order, which is how PowerShell saves text. */
const textOf = (file: Buffer) => file.toString("latin1").replaceAll("\0", "");

/** The blocks with a wanted label, written anew: OpenSSL gives up on indentation, a BOM or a missing line break. */
function blocksIn(file: Buffer, wanted: RegExp): string[] {
  return [...textOf(file).matchAll(BLOCK)]
    .filter(([, label = ""]) => wanted.test(label))
    .map(([, label, body = ""]) => {
      const lines = body.replace(/\s/g, "").replace(/.{1,64}/g, "$&\n");
      return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
    });
}

/** Leaves out `TRUSTED CERTIFICATE` blocks, in which distributions also list the authorities that they distrust. */
export const plainCertificatesIn = (file: Buffer): string[] => blocksIn(file, /^CERTIFICATE$/);

/** The certificates of a PEM or DER file, each as PEM. */
export function certificatesIn(file: Buffer): string[] {
  const blocks = blocksIn(file, /^(TRUSTED |X509 )?CERTIFICATE$/);
  if (blocks.length > 0 || file[0] !== DER_SEQUENCE) return blocks;
  try {
    return [new X509Certificate(file).toString()];
  } catch {
    // The caller says which file had none.
    return [];
  }
}

/** The private key of a PEM or DER file, as PEM. Throws if it has none that can be used. */
export function privateKeyIn(file: Buffer): string {
  if (/BEGIN ENCRYPTED|Proc-Type: *4,ENCRYPTED/.test(textOf(file))) throw new Error("the key needs a passphrase");
  const [block] = blocksIn(file, /PRIVATE KEY$/);
  if (block) return block;
  for (const type of ["pkcs8", "pkcs1", "sec1"] as const) {
    try {
      return `${createPrivateKey({ key: file, format: "der", type }).export({ format: "pem", type: "pkcs8" })}`;
    } catch {
      // DER does not say which of the three it is.
    }
  }
  throw new Error("the key file holds no private key");
}
