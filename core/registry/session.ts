import { setTimeout as sleep } from "node:timers/promises";
import { unlessAborted } from "#core/lib/concurrency";
import { invalid } from "#core/lib/errors";
import { type Challenge, parseChallenges } from "./challenges.ts";
import { NetworkError, RegistryError } from "./errors.ts";
import type { Credentials, RegistrySettings } from "./settings.ts";
import { basicAuthorization, fetchToken, type Token } from "./tokens.ts";
import { type RegistryResponse, type Request, Transport } from "./transport.ts";

const MAX_REDIRECTS = 10;
const MAX_THROTTLED_TRIES = 5;
/** A registry that asks for a longer wait than this has a quota, which the user should hear of. */
const MAX_RETRY_AFTER_MS = 60_000;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** One place where a registry answers. */
export interface RegistryEndpoint {
  /** Ends in a slash. `v2/` lies below it. */
  url: URL;
  /** Its certificate is not verified, and plain HTTP is tried when TLS fails. */
  insecure: boolean;
}

export interface RegistryRequest extends Omit<Request, "url"> {
  /** Relative to the endpoint, or absolute. */
  url: string | URL;
  /** The access that a token must grant, such as `repository:library/busybox:pull`. */
  scopes?: readonly string[];
}

/** Authenticated requests to one endpoint. Tokens live as long as the session, so no user ever gets another's. */
export class RegistrySession implements Disposable {
  /** A refresh token that the token service has handed out. */
  identityToken: string | undefined;
  readonly #endpoint: RegistryEndpoint;
  readonly #credentials: Credentials;
  readonly #transport: Transport;
  readonly #closing = new AbortController();
  readonly #tokens = new Map<string, Promise<Token>>();
  #base: URL;
  #speaksTls = false;
  #challenge: Challenge | undefined;

  constructor(endpoint: RegistryEndpoint, credentials: Credentials, settings: RegistrySettings) {
    this.#endpoint = endpoint;
    this.#base = endpoint.url;
    this.#credentials = credentials;
    this.#transport = new Transport(settings, endpoint.insecure ? endpoint.url.host : undefined);
  }

  get origin(): string {
    return this.#base.origin;
  }

  /** Answers challenges, follows redirects and waits out throttling. Any other status is the caller's to judge. */
  async send(call: RegistryRequest, signal: AbortSignal): Promise<RegistryResponse> {
    let scopes = call.scopes ?? [];
    // Once to learn of the challenge, and once more for a token that has expired or lacks a scope.
    for (let challenges = 0; ; challenges++) {
      const authorization = await unlessAborted(this.#authorization(scopes), signal);
      const reply = await this.#sendToEndpoint(call, authorization, signal);
      if (reply.status !== 401 || reply.url.origin !== this.#base.origin || challenges === 2) return reply;

      const offered = parseChallenges(reply.header("www-authenticate") ?? "");
      const challenge = ["bearer", "basic"].flatMap((name) => offered.filter(({ scheme }) => scheme === name))[0];
      const renewable = challenge?.scheme === "bearer" && !this.#credentials.registryToken;
      if (!challenge || (authorization && !renewable)) return reply;
      await reply.discard();
      if (challenge.scheme === "basic" && !this.#credentials.username) {
        throw new RegistryError(401, "", "no basic auth credentials");
      }
      this.#challenge = challenge;
      if (!authorization) continue;
      await this.#forget(scopes, authorization);
      scopes = [...new Set([...scopes, ...(challenge.parameters.get("scope")?.split(" ") ?? [])])];
    }
  }

  async #authorization(scopes: readonly string[]): Promise<string | undefined> {
    const challenge = this.#challenge;
    if (!challenge) return undefined;
    if (challenge.scheme === "basic") return basicAuthorization(this.#credentials);
    if (this.#credentials.registryToken) return `Bearer ${this.#credentials.registryToken}`;

    const key = scopes.join(" ");
    const known = this.#tokens.get(key);
    if (known && performance.now() < (await known).renewAt) return `Bearer ${(await known).value}`;
    // Requests that run side by side share one renewal.
    let fresh = this.#tokens.get(key);
    if (!fresh || fresh === known) {
      fresh = this.#fetchToken(challenge, scopes);
      this.#tokens.set(key, fresh);
      // The caller gets the failure. It is only kept from being cached.
      fresh.catch(() => this.#tokens.delete(key));
    }
    return `Bearer ${(await fresh).value}`;
  }

  async #fetchToken(challenge: Challenge, scopes: readonly string[]): Promise<Token> {
    const wanted = { challenge, scopes, credentials: this.#credentials, offline: scopes.length === 0 };
    const token = await fetchToken(wanted, (request) => {
      if (request.url.protocol === "http:" && this.#base.protocol === "https:" && !this.#endpoint.insecure) {
        const { username, identityToken } = this.#credentials;
        if (username || identityToken)
          throw invalid(`refusing to send credentials to ${request.url.origin} without TLS`);
      }
      return this.#follow(request, this.#closing.signal, { secretBody: true });
    });
    this.identityToken = token.refreshToken ?? this.identityToken;
    return token;
  }

  async #forget(scopes: readonly string[], refused: string): Promise<void> {
    const key = scopes.join(" ");
    const known = this.#tokens.get(key);
    if (`Bearer ${(await known)?.value}` === refused && this.#tokens.get(key) === known) this.#tokens.delete(key);
  }

  async #sendToEndpoint(
    call: RegistryRequest,
    authorization: string | undefined,
    signal: AbortSignal,
  ): Promise<RegistryResponse> {
    const attempt = async (base: URL) => {
      const url = new URL(call.url, base);
      const trusted = authorization && url.origin === base.origin;
      const headers = { ...call.headers, ...(trusted && { Authorization: authorization }) };
      const reply = await this.#follow({ method: call.method, url, headers, body: call.body }, signal);
      this.#base = base;
      this.#speaksTls ||= base.protocol === "https:";
      return reply;
    };
    const first = this.#base;
    try {
      return await attempt(first);
    } catch (error) {
      const mayDowngrade = this.#endpoint.insecure && first.protocol === "https:" && !this.#speaksTls;
      if (!mayDowngrade || !(error instanceof NetworkError)) throw error;
      return attempt(new URL(first.href.replace(/^https/, "http")));
    }
  }

  async #follow(first: Request, signal: AbortSignal, { secretBody = false } = {}): Promise<RegistryResponse> {
    let request = first;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const reply = await this.#sendWithBackoff(request, signal);
      if (!REDIRECTS.has(reply.status)) return reply;
      await reply.discard();
      const url = reply.location();
      const { Authorization: _, ...anonymous } = first.headers ?? {};
      const sameOrigin = url.origin === first.url.origin;
      if (!sameOrigin && secretBody && first.body) throw invalid(`refusing to forward credentials to ${url.origin}`);
      request = { ...first, url, headers: sameOrigin ? first.headers : anonymous };
    }
    throw invalid(`${first.url.origin}${first.url.pathname}: stopped after ${MAX_REDIRECTS} redirects`);
  }

  async #sendWithBackoff(request: Request, signal: AbortSignal): Promise<RegistryResponse> {
    for (let tries = 1; ; tries++) {
      const reply = await this.#transport.send(request, signal);
      const asked = reply.header("retry-after");
      const throttled = reply.status === 429 || (reply.status === 503 && asked !== undefined);
      const pause = asked === undefined ? 100 * 2 ** tries : retryAfterMs(asked);
      if (!throttled || tries === MAX_THROTTLED_TRIES || pause > MAX_RETRY_AFTER_MS) return reply;
      await reply.discard();
      await sleep(pause, undefined, { signal });
    }
  }

  [Symbol.dispose](): void {
    this.#closing.abort();
    this.#transport[Symbol.dispose]();
  }
}

/** The header holds seconds or a date. */
function retryAfterMs(text: string): number {
  const pause = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now();
  return Number.isNaN(pause) ? 1000 : Math.max(pause, 0);
}
