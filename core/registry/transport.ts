import * as http from "node:http";
import * as https from "node:https";
import { pipeline } from "node:stream/promises";
import type * as z from "zod";
import { hasCode, invalid, messageOf, withContext } from "#core/lib/errors";
import { readJson, SchemaError } from "#core/lib/json";
import { readInput } from "#core/lib/limits";
import { proxyFor } from "./addresses.ts";
import { secureContextFor } from "./certificates.ts";
import { NetworkError, RegistryError, registryErrorOf } from "./errors.ts";
import type { RegistrySettings } from "./settings.ts";

const CONNECT_TIMEOUT_MS = 15_000;
const SILENCE_TIMEOUT_MS = 60_000;
/** A registry may move a whole blob before it confirms an upload. */
const UPLOAD_SILENCE_TIMEOUT_MS = 600_000;
const MAX_ERROR_BYTES = 64 * 1024;

export interface Request {
  method: string;
  url: URL;
  headers?: Record<string, string>;
  /** A function, so that the request can be sent again. */
  body?: Uint8Array | (() => AsyncIterable<Uint8Array>);
}

/** Queries hold signatures and upload state, which have no place in a message or a log. */
const describe = ({ method, url }: Request) => `${method} ${url.origin}${url.pathname}`;

function networkErrorOf(request: Request, error: unknown): NetworkError {
  let reason = messageOf(error instanceof AggregateError ? error.errors[0] : error);
  if (/wrong version number|packet length too long/.test(reason)) {
    reason = "http: server gave HTTP response to HTTPS client";
  } else if (hasCode(error, "ECONNREFUSED")) reason = "connection refused";
  else if (hasCode(error, "ENOTFOUND", "EAI_AGAIN")) reason = `lookup ${request.url.hostname}: no such host`;
  else if (hasCode(error, "ECONNRESET", "EPIPE")) reason = "the connection was closed early (unexpected EOF)";
  // A proxy's URL can hold a password, so the original error is not kept as the cause either.
  return new NetworkError(`${describe(request)}: ${reason.replace(/\/\/[^/\s]*@/g, "//").trim()}`);
}

/** A reply whose body is still to be read or discarded. */
export class RegistryResponse {
  readonly status: number;
  readonly url: URL;
  readonly #request: Request;
  readonly #message: http.IncomingMessage;
  readonly #signal: AbortSignal;

  constructor(request: Request, message: http.IncomingMessage, signal: AbortSignal) {
    this.status = message.statusCode ?? 0;
    this.url = request.url;
    this.#request = request;
    this.#message = message;
    this.#signal = signal;
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  header(name: string): string | undefined {
    return this.#message.headersDistinct[name]?.join(", ");
  }

  /** Where `Location` points. */
  location(): URL {
    const url = URL.parse(this.header("location") ?? "//", this.url.href);
    if (!url || !/^https?:$/.test(url.protocol)) throw invalid(`${describe(this.#request)}: no usable Location header`);
    return url;
  }

  async *chunks(): AsyncGenerator<Buffer> {
    try {
      yield* this.#message;
    } catch (error) {
      this.#signal.throwIfAborted();
      throw networkErrorOf(this.#request, error);
    }
  }

  async read<Result>(what: string, maxBytes: number, decode: (bytes: Buffer) => Promise<Result>): Promise<Result> {
    const tooLarge = () => invalid(`${what} is larger than the limit of ${maxBytes} bytes`);
    try {
      if (this.#request.method !== "HEAD" && Number(this.header("content-length")) > maxBytes) throw tooLarge();
      return await readInput(this.chunks(), { source: this.url.origin, maxBytes, tooLarge }, decode);
    } catch (error) {
      this.#message.destroy();
      throw error;
    }
  }

  /** Gives nothing for JSON of another shape. */
  json<S extends z.ZodType>(what: string, maxBytes: number, schema: S): Promise<z.output<S> | undefined> {
    return this.read(what, maxBytes, (bytes) =>
      readJson(schema, bytes).catch((error: unknown) => {
        if (error instanceof SchemaError) return undefined;
        // The parser's message would quote the text, which may be a token.
        throw error instanceof SyntaxError ? invalid(`${what} is not valid JSON`) : withContext(what, error);
      }),
    );
  }

  /** Reads a short body to its end, which frees the connection for the next request. */
  async discard(): Promise<string> {
    // The status has said what matters, and a body that breaks off only costs the connection.
    return this.read("the reply", MAX_ERROR_BYTES, async (bytes) => bytes.toString()).catch(() => "");
  }

  async toError(): Promise<RegistryError> {
    const error = registryErrorOf(this.status, this.#message.statusMessage ?? "", await this.discard());
    // Docker Hub's answer for a repository that is private or does not exist.
    if (!/\berror="?insufficient_scope/.test(this.header("www-authenticate") ?? "")) return error;
    return new RegistryError(403, "DENIED", "denied: requested access to the resource is denied");
  }
}

/** The connections of one operation, with the proxy and certificates that each host needs. */
export class Transport implements Disposable {
  readonly #settings: RegistrySettings;
  readonly #unverifiedHost: string | undefined;
  readonly #agents = new Map<string, Promise<http.Agent>>();

  /** Certificates are verified for every host but `unverifiedHost`. */
  constructor(settings: RegistrySettings, unverifiedHost?: string) {
    this.#settings = settings;
    this.#unverifiedHost = unverifiedHost;
  }

  /** One exchange, whatever its status. Throws `NetworkError`, the signal's reason, or what the body threw. */
  async send(request: Request, signal: AbortSignal): Promise<RegistryResponse> {
    const { method, url, body } = request;
    const agent = await this.#agentFor(url);
    signal.throwIfAborted();
    const length = body instanceof Uint8Array ? { "Content-Length": `${body.length}` } : {};
    const headers = { "User-Agent": this.#settings.userAgent, ...length, ...request.headers };
    const outgoing = (url.protocol === "https:" ? https : http).request(url, { method, headers, agent, signal });
    const { promise, resolve, reject } = Promise.withResolvers<RegistryResponse>();
    let incoming: http.IncomingMessage | undefined;

    outgoing.setTimeout(method === "GET" || method === "HEAD" ? SILENCE_TIMEOUT_MS : UPLOAD_SILENCE_TIMEOUT_MS);
    outgoing.on("timeout", () => (incoming ?? outgoing).destroy(new Error("timed out")));
    outgoing.on("error", (error) => {
      if (signal.aborted) return reject(signal.reason);
      // The server closed an idle connection just as it was used again, which says nothing about the server.
      const stale = outgoing.reusedSocket && !incoming && typeof body !== "function" && hasCode(error, "ECONNRESET");
      if (stale) resolve(this.send(request, signal));
      else reject(networkErrorOf(request, error));
    });
    outgoing.on("response", (message) => {
      // Whoever reads the body gets the error.
      incoming = message.on("error", () => {});
      resolve(new RegistryResponse(request, message, signal));
    });
    if (typeof body !== "function") outgoing.end(body);
    else {
      // A source that fails is no fault of the network, and must win over the reset that it causes.
      const source = async function* () {
        try {
          yield* body();
        } catch (error) {
          reject(error);
          throw error;
        }
      };
      // A failure on either side has rejected the promise already.
      pipeline(source, outgoing).catch(() => {});
    }
    return promise;
  }

  #agentFor(url: URL): Promise<http.Agent> {
    const agent = this.#agents.get(url.origin) ?? this.#createAgent(url);
    this.#agents.set(url.origin, agent);
    return agent;
  }

  async #createAgent(url: URL): Promise<http.Agent> {
    const proxy = proxyFor(url, this.#settings.proxies);
    if (proxy && !/^https?:$/.test(URL.parse(proxy)?.protocol ?? "")) {
      throw invalid(`the proxy for ${url.origin} is not an http:// or https:// URL`);
    }
    const proxyEnv = proxy ? { HTTP_PROXY: proxy, HTTPS_PROXY: proxy } : undefined;
    // The agent's timeout holds until a socket has connected, and the request's from then on.
    const options = { keepAlive: true, timeout: CONNECT_TIMEOUT_MS, proxyEnv };
    if (url.protocol === "http:") return new http.Agent(options);
    const secureContext = await secureContextFor(url.host, this.#settings.certificateFolders);
    return new https.Agent({ ...options, secureContext, rejectUnauthorized: url.host !== this.#unverifiedHost });
  }

  [Symbol.dispose](): void {
    for (const agent of this.#agents.values()) {
      // An agent that could not be made has failed its request, and has nothing to close.
      agent.then(
        (made) => made.destroy(),
        () => {},
      );
    }
  }
}
