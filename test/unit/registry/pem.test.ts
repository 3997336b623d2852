import { createPrivateKey, X509Certificate } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { expect, test } from "vitest";
import { certificatesIn, plainCertificatesIn, privateKeyIn } from "../../../core/registry/pem.ts";
import { makeCertificate, pemsOf } from "../../support/certificates.ts";

const folder = mkdtempSync(`${tmpdir()}/pem-`);
const { cert, key } = pemsOf(makeCertificate(folder, "sample"));
rmSync(folder, { recursive: true });

test.each(
  Object.entries({
    "with a BOM and CRLF": (pem) => `\ufeff${pem.replaceAll("\n", "\r\n")}`,
    "as UTF-16": (pem) => Buffer.from(`\ufeff${pem}`, "utf16le"),
    "as big-endian UTF-16": (pem) => Buffer.from(`\ufeff${pem}`, "utf16le").swap16(),
    "indented, as in YAML": (pem) => pem.replace(/^/gm, "    "),
    "on one line": (pem) => pem.replaceAll("\n", " "),
    "among other text": (pem) => `Bag Attributes\n  friendlyName: Zoë\n${pem}---\nDONE`,
    "with both in one file": () => key.trim() + cert.trim(),
  }),
)("a certificate and a key are read %s", (_, save) => {
  expect(certificatesIn(Buffer.from(save(cert)))).toEqual([cert]);
  expect(privateKeyIn(Buffer.from(save(key)))).toBe(key);
});

test("DER is read", () => {
  expect(certificatesIn(new X509Certificate(cert).raw)).toEqual([cert]);
  const der = createPrivateKey(key).export({ format: "der", type: "sec1" });
  expect(createPrivateKey(privateKeyIn(der)).equals(createPrivateKey(key))).toBe(true);
});

test("a cut certificate does not hide those after it", () => {
  expect(certificatesIn(Buffer.from(cert.slice(0, 200) + cert.trim() + cert))).toEqual([cert, cert]);
});

test("a distribution's list with trust settings is not taken for a bundle", () => {
  expect(plainCertificatesIn(Buffer.from(cert.replaceAll("CERTIFICATE", "TRUSTED CERTIFICATE")))).toEqual([]);
});

test("a key that cannot be used is refused by its cause", () => {
  const locked = createPrivateKey(key).export({ format: "pem", type: "pkcs8", cipher: "aes-128-cbc", passphrase: "a" });
  expect(() => privateKeyIn(Buffer.from(locked))).toThrow("needs a passphrase");
  expect(() => privateKeyIn(Buffer.from(cert))).toThrow("holds no private key");
});
