import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Server, ServerOptions } from "node:http";
import { createServer, Server as TlsServer } from "node:https";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import type { Logger } from "pino";
import { withContext } from "#core/lib/errors";
import { tlsUserOf } from "./tls-user.ts";

const HANDSHAKE_TIMEOUT_MS = 30_000;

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

export function createTlsServer(options: ServerOptions, settings: CertificateSettings, log: Logger): Server {
  const verify = settings.tlsverify === true;
  const server = createServer({
    ...options,
    ...loadCertificates(settings),
    requestCert: verify,
    rejectUnauthorized: verify,
    handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
    // A client that ends its input to an attached container still reads the output.
    allowHalfOpen: true,
  });
  server.on("secureConnection", (socket) => {
    if (log.isLevelEnabled("debug"))
      log.debug({ from: socket.remoteAddress, user: tlsUserOf(socket)?.name }, "TLS client");
  });
  return server.prependListener("tlsClientError", (error, socket) => {
    log.warn({ from: socket.remoteAddress }, `refused a TLS client: ${socket.authorizationError ?? error.message}`);
    socket.destroy();
  });
}

/** New connections get the files as they are now, so a certificate can be renewed without a restart. */
export function reloadCertificates(server: Server, settings: CertificateSettings): void {
  if (server instanceof TlsServer) server.setSecureContext(loadCertificates(settings));
}
