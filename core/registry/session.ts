import { unlessAborted } from "#core/lib/concurrency";
import { invalid } from "#core/lib/errors";
import { isInsecure } from "./addresses.ts";
import { Authorizer } from "./authorizer.ts";
import { EndpointClient } from "./endpoint-client.ts";
import { NetworkError, RegistryError } from "./errors.ts";
import { followRedirects } from "./redirects.ts";
import type { Request } from "./request.ts";
import type { RegistryResponse } from "./response.ts";
import { waitOutThrottling, withBriefRetries } from "./retries.ts";
import type { Credentials, RegistryEndpoint, RegistrySettings } from "./settings.ts";
import { Transport } from "./transport.ts";

/** One to learn of the challenge, and the rest for tokens that lack a scope or expire. */
const MAX_AUTHORIZATION_TRIES = 4;
/** A mirror has the registry behind it, so less time is spent on it. */
const TRIES = { registry: 5, mirror: 2 };
/** As the object stores of Amazon, Google and Azure name it. They refuse a request that has `Authorization` too. */
const SIGNATURE_PARAMETER = /[?&]((x-amz-|x-goog-)?signature|sig)=/i;

export interface RegistryRequest extends Omit<Request, "url"> {
  /** Relative to the endpoint, or absolute. */
  url: string | URL;
  /** The access that a token must grant, such as `repository:library/busybox:pull`. */
  scopes?: readonly string[];
}

/** Authenticated requests to one endpoint. Tokens live as long as the session, so no user ever gets another's. */
export class RegistrySession implements Disposable {
  readonly #endpoint: RegistryEndpoint;
  readonly #credentials: Credentials;
  readonly #settings: RegistrySettings;
  readonly #transport: Transport;
  readonly #client: EndpointClient;
  readonly #attempts: number;
  readonly #authorizers = new Map<string, Authorizer>();
  /** Where `v2/` is redirected to, if the whole registry has moved. */
  #movedTo: string | undefined;
  #pinged: Promise<void> | undefined;

  constructor(endpoint: RegistryEndpoint, credentials: Credentials, settings: RegistrySettings) {
    this.#endpoint = endpoint;
    this.#credentials = credentials;
    this.#settings = settings;
    this.#transport = new Transport(endpoint, settings);
    this.#client = new EndpointClient(endpoint, this.#transport);
    this.#attempts = endpoint.isMirror ? TRIES.mirror : TRIES.registry;
  }

  get origin(): string {
    return this.#client.base.origin;
  }

  /** A refresh token that the token service has handed out. */
  get identityToken(): string | undefined {
    return this.#authorizers.values().find(({ identityToken }) => identityToken)?.identityToken;
  }

  /** Answers challenges, follows redirects and waits out throttling. Any other status is the caller's to judge. */
  async send({ url, scopes = [], ...call }: RegistryRequest, signal: AbortSignal): Promise<RegistryResponse> {
    const follow = () =>
      followRedirects({ ...call, url: new URL(url, this.#client.base) }, (request) =>
        this.#sendAuthorized(request, scopesFor(request, scopes), signal),
      );
    if (!this.#endpoint.hasV2) return follow();

    // Some registries challenge only at `v2/`. Elsewhere they treat a stranger as one, or pretend to have nothing.
    if (hasLogin(this.#credentials)) await this.#ping(signal);
    const reply = await follow();
    if (reply.status < 400 || reply.status >= 500 || reply.request.headers?.Authorization) return reply;
    await this.#ping(signal);
    if (!this.#authorizerFor(reply.request).canAuthorize) return reply;
    await reply.discard();
    return follow();
  }

  /** Sends a request that changes nothing and reads its reply, and does both again after a momentary failure. */
  lookUp<Result>(
    call: RegistryRequest,
    signal: AbortSignal,
    read: (reply: RegistryResponse) => Result | Promise<Result>,
  ): Promise<Result> {
    return withBriefRetries({ signal, attempts: this.#attempts }, async () => {
      const reply = await this.send(call, signal);
      const isNotModified = reply.status === 304 && call.headers?.["If-None-Match"];
      if (!reply.ok && !isNotModified) throw await reply.toError();
      return read(reply);
    });
  }

  /** Learns the challenges of `v2/`. Gateways answer that path in many ways, so only reaching it has to work. */
  #ping(signal: AbortSignal): Promise<void> {
    const ask = async () => {
      const first = { method: "GET", url: new URL("v2/", this.#client.base) };
      const reply = await followRedirects(first, (request) => this.#client.send(request, this.#transport.closing));
      await reply.discard();
      const { url } = reply.request;
      if (reply.status >= 500 || reply.status === 429) this.#pinged = undefined;
      if (/\/v2\/?$/.test(url.pathname) && (await this.#mayCarrySecrets(url))) this.#movedTo = url.origin;
      if (reply.status === 401) this.#authorizerFor(reply.request).learn(reply);
    };
    this.#pinged ??= ask().catch((error: unknown) => {
      if (this.#client.hasAnswered && !(error instanceof NetworkError && error.failure === "dropped")) return;
      this.#pinged = undefined;
      throw error;
    });
    return unlessAborted(this.#pinged, signal);
  }

  async #sendAuthorized(request: Request, scopes: readonly string[], signal: AbortSignal): Promise<RegistryResponse> {
    const authorizer = this.#authorizerFor(request);
    for (let tries = 1; ; tries++) {
      const authorization = await unlessAborted(authorizer.authorization(scopes), signal);
      const headers = { ...request.headers, ...(authorization && { Authorization: authorization }) };
      const reply = await this.#sendPatiently({ ...request, headers }, signal);
      const again = await unlessAborted(authorizer.shouldRetry(reply, authorization, scopes), signal);
      const lacksPassword = reply.status === 401 && authorizer.lacksPassword && this.#isRegistry(request.url);
      if (!lacksPassword && (!again || tries === MAX_AUTHORIZATION_TRIES)) return reply;
      await reply.discard();
      if (lacksPassword) throw new RegistryError(401, "", "no basic auth credentials");
    }
  }

  /**
   * The registry's API has one authorizer. Any other place that a redirect leads to gets no `Authorization` until it
   * asks for one, and then the login only if it is on the registry's origin.
   */
  #authorizerFor({ url, redirectedFrom }: Request): Authorizer {
    const isEndpoint = this.#isEndpoint(url);
    const apiRoot = SIGNATURE_PARAMETER.test(url.search) ? undefined : /^.*?\/v2(?=\/|$)/.exec(url.pathname)?.[0];
    const isApi = isEndpoint && (!redirectedFrom || apiRoot === `${this.#endpoint.url.pathname}v2`);
    const credentials = this.#isRegistry(url) ? this.#credentials : {};
    const key = isApi ? "" : `${url.origin}${apiRoot ?? ""} ${hasLogin(credentials)}`;
    const authorizer =
      this.#authorizers.get(key) ??
      new Authorizer(credentials, (request) => this.#sendToTokenService(request, hasLogin(credentials)));
    this.#authorizers.set(key, authorizer);
    return authorizer;
  }

  async #sendToTokenService(first: Request, withLogin: boolean): Promise<RegistryResponse> {
    if (withLogin && !(await this.#mayCarrySecrets(first.url))) {
      const cure = `use HTTPS there, or add ${first.url.host} to insecure-registries`;
      throw invalid(`refusing to send credentials to ${first.url.origin} without TLS: ${cure}`);
    }
    return followRedirects(first, (request) => {
      const { origin } = request.url;
      if (first.body && origin !== first.url.origin) throw invalid(`refusing to forward credentials to ${origin}`);
      return this.#sendPatiently(request, this.#transport.closing);
    });
  }

  async #mayCarrySecrets({ protocol, host }: URL): Promise<boolean> {
    const { insecure, url } = this.#endpoint;
    return protocol === "https:" || insecure || url.protocol === "http:" || isInsecure(host, this.#settings.insecure);
  }

  #isEndpoint({ origin }: URL): boolean {
    return origin === this.#endpoint.url.origin || origin === this.#endpoint.plainUrl?.origin;
  }

  #isRegistry(url: URL): boolean {
    return this.#isEndpoint(url) || url.origin === this.#movedTo;
  }

  #sendPatiently(request: Request, signal: AbortSignal): Promise<RegistryResponse> {
    return waitOutThrottling({ signal, attempts: this.#attempts }, () => this.#client.send(request, signal));
  }

  [Symbol.dispose](): void {
    this.#transport[Symbol.dispose]();
  }
}

const hasLogin = ({ username, identityToken, registryToken }: Credentials) =>
  Boolean(username || identityToken || registryToken);

/** A redirect to another registry may name the repository differently. */
function scopesFor({ url, redirectedFrom }: Request, scopes: readonly string[]): readonly string[] {
  const name = redirectedFrom && /\/v2\/(.+)\/(?:manifests|blobs|tags)\//.exec(url.pathname)?.[1];
  const [first, ...others] = scopes;
  return name && first ? [first.replace(/(?<=^repository:).*(?=:)/, () => name), ...others] : scopes;
}
