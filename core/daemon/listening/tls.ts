import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import { withContext } from "#core/errors";

interface CertificateSettings {
  tlsverify: boolean | undefined;
  tlscacert: string;
  tlscert: string;
  tlskey: string;
}

/** Reads the TLS files and checks that they belong together. */
export function loadCertificates(settings: CertificateSettings): SecureContextOptions {
  const read = (key: "tlscacert" | "tlscert" | "tlskey") => {
    try {
      const pem = readFileSync(settings[key]);
      // OpenSSL takes any file as a list of authorities, and would then refuse every client.
      if (key !== "tlskey") new X509Certificate(pem.toString());
      return pem;
    } catch (error) {
      throw withContext(`cannot use ${settings[key]} as ${key}`, error);
    }
  };
  const options: SecureContextOptions = {
    cert: read("tlscert"),
    key: read("tlskey"),
    ca: settings.tlsverify ? read("tlscacert") : undefined,
    minVersion: "TLSv1.2",
  };
  try {
    createSecureContext(options);
  } catch (error) {
    throw withContext(`cannot use ${settings.tlskey} as the tlskey of ${settings.tlscert}`, error);
  }
  return options;
}
