import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";

/** The common name in the verified certificate of a request's client, as in `tlsUserOf(context.env.incoming.socket)`. */
export function tlsUserOf(socket: Socket | TLSSocket): string | undefined {
  if (!("authorized" in socket) || !socket.authorized) return undefined;
  return [socket.getPeerCertificate().subject?.CN].flat().at(-1);
}
