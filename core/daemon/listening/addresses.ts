import { isIP } from "node:net";
import { resolve } from "node:path";
import { invalid, withContext } from "#core/lib/errors";

export type Address =
  | { kind: "unix"; path: string }
  | { kind: "tcp"; host: string; port: number }
  /** Sockets that systemd passed in: all of them, or the one with this descriptor or name. */
  | { kind: "fd"; which: string };

const MAX_SOCKET_PATH_BYTES = 107;

/** Reads one `-H` value, with dockerd's defaults for the parts that are left out. */
export function parseAddress(text: string, tls: boolean): Address {
  const [, scheme = "tcp", rest = ""] = /^(?:(\w+):\/\/)?(.*)$/s.exec(text.trim()) ?? [];
  try {
    if (scheme === "fd") return { kind: "fd", which: rest === "*" ? "" : rest };
    if (scheme === "tcp") {
      if (rest.startsWith("/")) throw invalid(`a socket is written unix://${rest}`);
      const { host, port } = parseHostAndPort(rest, tls ? 2376 : 2375);
      return { kind: "tcp", host: host || "localhost", port };
    }
    if (scheme !== "unix") throw invalid("expected unix://, tcp:// or fd://");
    const path = resolve(rest || "/var/run/docker.sock");
    if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES)
      throw invalid(`the path is over ${MAX_SOCKET_PATH_BYTES} bytes`);
    return { kind: "unix", path };
  } catch (error) {
    throw withContext(`invalid host "${text}"`, error);
  }
}

/** The host is empty when it is left out. */
export function parseHostAndPort(text: string, defaultPort?: number): { host: string; port: number } {
  const [whole, bracketed, name = "", digits] = /^(?:\[([^\]]+)\]|([\w.-]*))(?::(\d*))?$/.exec(text) ?? [];
  if (whole === undefined || (bracketed && isIP(bracketed) !== 6)) throw invalid("expected HOST:PORT or [IPV6]:PORT");
  const port = digits ? Number(digits) : defaultPort;
  if (!port || port > 65535) throw invalid("expected a port from 1 to 65535");
  return { host: bracketed ?? name, port };
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || (isIP(host) !== 0 && /^(::ffff:)?127\./.test(host));
}

/** The API is root on the host, so opening it to a network without client certificates takes an explicit choice. */
export function refuseExposure(
  host: string,
  name: string,
  { tls, tlsverify }: { tls?: boolean; tlsverify?: boolean },
): void {
  if (tlsverify !== undefined || tls === false || isLoopback(host)) return;
  throw invalid(
    `${name} would give root on this host to anyone who can reach it: ` +
      "use --tlsverify with client certificates, or accept the risk with --tlsverify=false",
  );
}

export function exposureWarning(name: string, host: string): string {
  const who = isLoopback(host) ? "every user of this host" : "anyone who can reach it";
  return `the API on ${name} asks for no client certificate, so it gives root on this host to ${who}`;
}
