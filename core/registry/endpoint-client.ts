import { NetworkError } from "./errors.ts";
import type { Request } from "./request.ts";
import type { RegistryResponse } from "./response.ts";
import type { RegistryEndpoint } from "./settings.ts";
import type { Transport } from "./transport.ts";

/** Finds out, with the first exchange, whether an endpoint is there and whether it speaks TLS. */
export class EndpointClient {
  readonly #endpoint: RegistryEndpoint;
  readonly #transport: Transport;
  #answeredAt: URL | undefined;

  constructor(endpoint: RegistryEndpoint, transport: Transport) {
    this.#endpoint = endpoint;
    this.#transport = transport;
  }

  get hasAnswered(): boolean {
    return this.#answeredAt !== undefined;
  }

  /** What relative URLs are resolved against. */
  get base(): URL {
    return this.#answeredAt ?? this.#endpoint.url;
  }

  /** As `Transport.send`. An endpoint that has never answered is not worth a transfer's retries. */
  async send(request: Request, signal: AbortSignal): Promise<RegistryResponse> {
    if (this.#answeredAt) return this.#transport.send(this.#addressedTo(this.#answeredAt, request), signal);
    try {
      return await this.#sendFirst(request, signal);
    } catch (error) {
      const isAbsent = error instanceof NetworkError && error.failure === "unreachable";
      throw isAbsent ? new NetworkError("rejected", error.message) : error;
    }
  }

  async #sendFirst(request: Request, signal: AbortSignal): Promise<RegistryResponse> {
    const { url, plainUrl } = this.#endpoint;
    try {
      const reply = await this.#transport.send(request, signal);
      this.#answeredAt = url;
      return reply;
    } catch (error) {
      if (!plainUrl || this.#answeredAt === url || !(error instanceof NetworkError)) throw error;
      // A server that speaks only TLS hangs up on plain HTTP or calls it a bad request, which would hide the real fault.
      const maySpeakTls = error.failure !== "unreachable" && !error.message.includes("gave HTTP response");
      const reply = await this.#transport
        .send(this.#addressedTo(plainUrl, request), signal)
        .catch((plainError: unknown) => {
          throw maySpeakTls && !signal.aborted ? error : plainError;
        });
      if (maySpeakTls && reply.status === 400) {
        await reply.discard();
        throw error;
      }
      this.#answeredAt ??= plainUrl;
      return reply;
    }
  }

  /** A request that was made for the endpoint's TLS address, sent to `base` instead. */
  #addressedTo(base: URL, request: Request): Request {
    const { origin, href } = request.url;
    if (origin !== this.#endpoint.url.origin || origin === base.origin || request.redirectedFrom) return request;
    return { ...request, url: new URL(href.replace(origin, base.origin)) };
  }
}
