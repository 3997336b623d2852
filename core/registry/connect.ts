import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { isIP, type Socket } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { connect as connectTls, type SecureContext } from "node:tls";
import { hostnameOf, portOf } from "./addresses.ts";
import { secureContextFor } from "./certificates.ts";
import { dial } from "./dial.ts";
import { NetworkError, networkErrorOf } from "./errors.ts";
import { basicAuthorization } from "./tokens.ts";

const CONNECT_TIMEOUT_MS = 20_000;

export interface TlsOptions {
  secureContext: SecureContext;
  rejectUnauthorized: boolean;
}

/** How an origin is reached. */
export interface Route {
  origin: URL;
  proxy?: URL;
  /** Set for `https:`. A proxy then carries a tunnel, and otherwise takes the requests itself. */
  tls?: TlsOptions;
  userAgent: string;
}

/** The login that a URL holds before its host, as a header's value. */
export function authorizationIn({ username, password }: URL): string | undefined {
  return basicAuthorization({ username: percentDecode(username), password: percentDecode(password) });
}

export function proxyHeaders(proxy: URL): Record<string, string> {
  const authorization = authorizationIn(proxy);
  return authorization ? { "Proxy-Authorization": authorization } : {};
}

/** A connection that is ready for requests. */
export async function openConnection(route: Route, closing: AbortSignal): Promise<Socket> {
  const { origin, proxy, tls } = route;
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), CONNECT_TIMEOUT_MS);
  const signal = AbortSignal.any([closing, deadline.signal]);
  try {
    const socket = await (proxy
      ? throughProxy(proxy, route, signal)
      : dial(hostnameOf(origin), portOf(origin), signal));
    return tls ? await startTls(socket, origin, tls, signal) : socket;
  } catch (error) {
    if (!deadline.signal.aborted) throw error;
    const peer = proxy ? ` through the proxy ${proxy.host}` : "";
    throw new NetworkError("unreachable", `timed out connecting${peer} after ${CONNECT_TIMEOUT_MS / 1000} s`);
  } finally {
    clearTimeout(timer);
  }
}

async function startTls(socket: Socket, url: URL, options: TlsOptions, signal: AbortSignal): Promise<Socket> {
  const host = hostnameOf(url);
  const servername = isIP(host) ? undefined : host.replace(/\.$/, "");
  // An error that comes before the request has the socket shows when it is written to.
  const secure = connectTls({ ...options, socket, host, servername }).on("error", () => {});
  try {
    await once(secure, "secureConnect", { signal });
    return secure;
  } catch (error) {
    secure.destroy();
    throw error;
  }
}

async function throughProxy(proxy: URL, route: Route, signal: AbortSignal): Promise<Socket> {
  let socket: Socket | undefined;
  try {
    socket = await dial(hostnameOf(proxy), portOf(proxy), signal);
    if (proxy.protocol === "https:") {
      const secureContext = await secureContextFor([]);
      socket = await startTls(socket, proxy, { secureContext, rejectUnauthorized: true }, signal);
    }
    if (route.tls) await openTunnel(socket, proxy, route, signal);
    return socket;
  } catch (error) {
    socket?.destroy();
    throw networkErrorOf(`proxy ${proxy.host}`, error);
  }
}

async function openTunnel(socket: Socket, proxy: URL, route: Route, signal: AbortSignal): Promise<void> {
  const path = `${route.origin.hostname}:${portOf(route.origin)}`;
  const headers = { Host: path, Connection: "keep-alive", "User-Agent": route.userAgent, ...proxyHeaders(proxy) };
  const outgoing = request({ method: "CONNECT", path, headers, createConnection: () => socket });
  // Closing the socket after an abort fails the request too.
  outgoing.on("error", () => {}).end();
  const [{ statusCode = 0, statusMessage }] = (await once(outgoing, "connect", { signal })) as [IncomingMessage];
  if (statusCode >= 200 && statusCode < 300) return;
  const failure = statusCode >= 500 ? "unreachable" : "rejected";
  throw new NetworkError(failure, `no tunnel to ${path}: ${statusCode} ${statusMessage}`);
}
