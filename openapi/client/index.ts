// `davit/client`: a typed client for the API. Its types are generated from the OpenAPI document.
import createFetchClient, { type Client } from "openapi-fetch";
import type { components, paths } from "#api-types";
import { fetchFrom, type TlsOptions } from "./transport.ts";

export type { components, operations, paths } from "#api-types";
export { type Output, readLines, readOutput, readProgress, type StreamReply } from "./streams.ts";

/** The document's named schemas, as in `Schemas["ContainerSummary"]`. */
export type Schemas = components["schemas"];

export interface ClientOptions {
  /** `unix:///path` or `tcp://name:port`. By default `DOCKER_HOST`, or else the usual socket. */
  host?: string;
  /** Makes a TCP connection use TLS. */
  tls?: TlsOptions;
}

const API_VERSION = "1.51";

const isBytes = (body: unknown) => body instanceof Uint8Array || body instanceof Blob || body instanceof ReadableStream;

/** Every body that is not JSON is an archive, and may be a stream. */
class EngineRequest extends Request {
  constructor(url: string | URL | Request, init: RequestInit = {}) {
    super(url, { ...init, duplex: "half" });
    if (isBytes(init.body)) this.headers.set("Content-Type", "application/x-tar");
  }
}

export function createClient(options: ClientOptions = {}): Client<paths> {
  const host = options.host ?? (process.env.DOCKER_HOST || "unix:///var/run/docker.sock");
  return createFetchClient<paths>({
    baseUrl: `http://engine/v${API_VERSION}`,
    fetch: fetchFrom(host, options.tls),
    Request: EngineRequest,
    bodySerializer: (body: unknown) => (isBytes(body) ? body : JSON.stringify(body)),
  });
}
