import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";

/** The verified certificate of a connection's client, in PEM, and the common name in it. */
export function tlsUserOf(socket: Socket | TLSSocket): { name: string; certificate: string } | undefined {
  if (!("authorized" in socket) || !socket.authorized) return undefined;
  const name = [socket.getPeerCertificate().subject?.CN].flat().at(-1) ?? "";
  return { name, certificate: socket.getPeerX509Certificate()?.toString() ?? "" };
}
