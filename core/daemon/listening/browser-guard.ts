import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { hostname } from "node:os";
import type { MiddlewareHandler } from "hono";
import type { AppEnv } from "#core/http";
import { forbidden } from "#core/lib/errors";
import type { Settings } from "../settings/schema.ts";
import { isLoopback, parseAddress } from "./addresses.ts";

/**
 * Keeps web pages away from the API on TCP. Any page can make a browser send requests to a local port, and one whose
 * name it has re-pointed at this host can read the replies too. Unix sockets are out of a browser's reach.
 */
export function browserGuard(settings: () => Settings): MiddlewareHandler<AppEnv> {
  const addresses = settings().hosts.map((host) => parseAddress(host, false));
  const names = [hostname(), ...addresses.flatMap((address) => (address.kind === "tcp" ? [address.host] : []))];
  const ownNames = new Set(names.map((name) => name.toLowerCase()));

  return async ({ env: { incoming, outgoing }, req }, next) => {
    if (incoming.socket.localPort === undefined) return next();
    const encrypted = "encrypted" in incoming.socket;
    // With TLS, the certificate ties the name to this daemon.
    if (!encrypted) refuseForeignHost(incoming, ownNames);

    const { origin, host, "sec-fetch-site": site } = incoming.headers;
    if (origin === undefined) {
      // Browsers leave Origin out for images, scripts and links. Of those, only a link to the docs is harmless.
      if ((site === "cross-site" || site === "same-site") && req.path !== "/docs") {
        throw forbidden("requests that another site's page caused are refused");
      }
      return next();
    }
    if (origin === `${encrypted ? "https" : "http"}://${host}`) return next();

    const allowed = (settings()["api-cors-header"] ?? "").split(",").map((entry) => entry.trim().replace(/\/$/, ""));
    if (origin === "" || !(allowed.includes(origin) || allowed.includes("*"))) {
      throw forbidden(`requests from the web origin ${origin} are refused; --api-cors-header can allow it`);
    }
    outgoing.setHeader("Access-Control-Allow-Origin", origin);
    outgoing.setHeader("Access-Control-Expose-Headers", "*");
    outgoing.setHeader("Vary", "Origin");
    if (incoming.method !== "OPTIONS") return next();
    const headers = {
      "Access-Control-Allow-Methods": "GET, HEAD, POST, PUT, DELETE",
      "Access-Control-Allow-Headers": "*",
    };
    return new Response(null, { status: 204, headers });
  };
}

function refuseForeignHost({ headers, socket }: IncomingMessage, ownNames: ReadonlySet<string>): void {
  const name = (headers.host ?? "")
    .toLowerCase()
    .replace(/:\d*$/, "")
    .replace(/^\[(.*)\]$/, "$1");
  if (name === "" || isIP(name) || /(^|\.)localhost$/.test(name) || ownNames.has(name)) return;
  // On a network, programs reach the daemon by names that it cannot know, as in tcp://docker:2375.
  const fromBrowser = headers.origin !== undefined || headers["user-agent"]?.startsWith("Mozilla/");
  if (!fromBrowser && !isLoopback(socket.localAddress ?? "")) return;
  throw forbidden(`the Host "${name}" is not a name of this daemon; use its address or localhost`);
}
