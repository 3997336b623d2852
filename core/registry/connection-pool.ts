import * as http from "node:http";
import { pipeline } from "node:stream/promises";
import { unlessAborted } from "#core/lib/concurrency";
import { hasCode } from "#core/lib/errors";
import { authorizationIn, openConnection, proxyHeaders, type Route } from "./connect.ts";
import { networkErrorOf } from "./errors.ts";
import { describeRequest, type Request } from "./request.ts";
import { RegistryResponse } from "./response.ts";

const IDLE_TIMEOUT_MS = 15_000;
const SILENCE_TIMEOUT_MS = 60_000;
/** A registry may move a whole blob before it confirms an upload. */
const UPLOAD_SILENCE_TIMEOUT_MS = 600_000;
/** Gateways send long cookies, and headers that Go accepts and Node by default does not, such as two kinds of length. */
const PARSER_OPTIONS = { maxHeaderSize: 256 * 1024, insecureHTTPParser: true };

/** The connections along one route. `closing` ends those that are still being opened. */
export class ConnectionPool {
  readonly #route: Route;
  readonly #agent = new http.Agent({ keepAlive: true, timeout: IDLE_TIMEOUT_MS });

  constructor(route: Route, closing: AbortSignal) {
    this.#route = route;
    this.#agent.createConnection = (_, done) => {
      const report = done as (error: unknown, socket?: unknown) => void;
      openConnection(route, closing).then((socket) => report(null, socket), report);
      return undefined;
    };
  }

  /** One exchange, whatever its status. Throws `NetworkError`, the signal's reason, or what the body threw. */
  async send(request: Request, signal: AbortSignal): Promise<RegistryResponse> {
    const { method, body } = request;
    signal.throwIfAborted();
    const outgoing = http.request({ ...this.#optionsFor(request), ...PARSER_OPTIONS, agent: this.#agent, signal });
    const { promise, resolve, reject } = Promise.withResolvers<RegistryResponse>();
    let incoming: http.IncomingMessage | undefined;

    outgoing.setTimeout(method === "GET" || method === "HEAD" ? SILENCE_TIMEOUT_MS : UPLOAD_SILENCE_TIMEOUT_MS);
    outgoing.on("timeout", () => (incoming ?? outgoing).destroy(new Error("timed out")));
    outgoing.on("error", (error) => {
      if (signal.aborted) return reject(signal.reason);
      // The server closed an idle connection just as it was used again, which says nothing about the server.
      const stale = outgoing.reusedSocket && !incoming && typeof body !== "function" && hasCode(error, "ECONNRESET");
      if (stale) resolve(this.send(request, signal));
      else reject(networkErrorOf(describeRequest(request), error));
    });
    outgoing.on("response", (message) => {
      // Whoever reads the body gets the error.
      incoming = message.on("error", () => {});
      const reply = new RegistryResponse(request, message, signal);
      // A server that has refused an upload need not get the rest of it.
      if (!reply.ok) message.on("end", () => outgoing.writableEnded || outgoing.destroy());
      resolve(reply);
    });
    if (typeof body !== "function") outgoing.end(body);
    else {
      // A source that fails is no fault of the network, and must win over the reset that it causes.
      const source = async function* () {
        try {
          yield* body();
        } catch (error) {
          if (!outgoing.destroyed) reject(error);
          throw error;
        }
      };
      // A failure on either side has rejected the promise already.
      pipeline(source, outgoing).catch(() => {});
    }
    // A request that still waits for its connection does not notice the signal.
    return unlessAborted(promise, signal);
  }

  #optionsFor({ method, url, headers, body }: Request): http.RequestOptions {
    const { proxy, tls, userAgent } = this.#route;
    const forwarded = proxy && !tls;
    const login = authorizationIn(url);
    return {
      method,
      path: `${forwarded ? url.origin : ""}${url.pathname}${url.search}`,
      headers: {
        Host: url.host,
        "User-Agent": userAgent,
        // Without this header, a server is free to choose any encoding.
        "Accept-Encoding": "identity",
        ...(forwarded && proxyHeaders(proxy)),
        ...(login && { Authorization: login }),
        ...(body instanceof Uint8Array && { "Content-Length": `${body.length}` }),
        ...headers,
      },
    };
  }

  close(): void {
    this.#agent.destroy();
  }
}
