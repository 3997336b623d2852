import { type Challenge, parseChallenges } from "./challenges.ts";
import type { Request } from "./request.ts";
import type { RegistryResponse } from "./response.ts";
import { isMomentary } from "./retries.ts";
import type { Credentials } from "./settings.ts";
import { basicAuthorization, fetchToken, type Token } from "./tokens.ts";

/** What is known about access to one set of scopes. */
interface Grant {
  /** With those that the server has asked for since. */
  scopes: Set<string>;
  token?: Promise<Token>;
  /** The headers that the server has accepted. */
  accepted: Set<string | undefined>;
  /** Tokens have failed, and the server also takes a password. */
  useBasic?: boolean;
}

/** Answers the challenges of one server. */
export class Authorizer {
  /** A refresh token that the token service has handed out. */
  identityToken: string | undefined;
  readonly #credentials: Credentials;
  readonly #sendToTokenService: (request: Request) => Promise<RegistryResponse>;
  readonly #grants = new Map<string, Grant>();
  #bearer: Challenge | undefined;
  #offersBasic = false;

  constructor(credentials: Credentials, sendToTokenService: (request: Request) => Promise<RegistryResponse>) {
    this.#credentials = credentials;
    this.#sendToTokenService = sendToTokenService;
  }

  get canAuthorize(): boolean {
    return this.#bearer !== undefined || this.#basic !== undefined;
  }

  get lacksPassword(): boolean {
    return this.#offersBasic && !this.canAuthorize;
  }

  get #basic(): string | undefined {
    return this.#offersBasic ? basicAuthorization(this.#credentials) : undefined;
  }

  /** Notes a reply's challenges. A Bearer one stays, since Harbor answers an expired token with Basic alone. */
  learn(reply: RegistryResponse): { bearer?: Challenge; basic: boolean } {
    const offered = parseChallenges(reply.header("www-authenticate") ?? "");
    const bearers = offered.filter(({ scheme }) => scheme === "bearer");
    const bearer = bearers.find(({ parameters }) => parameters.has("realm"));
    const basic = offered.some(({ scheme }) => scheme === "basic");
    this.#bearer = bearer ?? this.#bearer ?? bearers[0];
    this.#offersBasic ||= basic;
    return { bearer, basic };
  }

  /** The `Authorization` header for a request; none until the server has sent a challenge. */
  async authorization(scopes: readonly string[]): Promise<string | undefined> {
    const grant = this.#grantFor(scopes);
    if (!this.#bearer || grant.useBasic) return this.#basic;
    try {
      return `Bearer ${this.#credentials.registryToken || (await this.#token(this.#bearer, grant)).value}`;
    } catch (error) {
      if (!this.#basic || isMomentary(error)) throw error;
      grant.useBasic = true;
      return this.#basic;
    }
  }

  /** Takes in the reply to a request that had the header `sent`, and tells whether another header may do better. */
  async shouldRetry(reply: RegistryResponse, sent: string | undefined, scopes: readonly string[]): Promise<boolean> {
    const grant = this.#grantFor(scopes);
    const renewable = sent?.startsWith("Bearer ") && !this.#credentials.registryToken;
    const workedBefore = grant.accepted.has(sent);
    if (reply.status === 400 || reply.status === 403) {
      // Amazon's public registry and some gateways refuse an expired token like this. A body may have had its effect.
      if (!renewable || !workedBefore || /^(PUT|PATCH)$/.test(reply.request.method)) return false;
      return this.#forget(grant, sent);
    }
    if (reply.status !== 401) {
      grant.accepted.add(sent);
      return false;
    }

    const hadBearer = this.#bearer !== undefined;
    const { bearer, basic } = this.learn(reply);
    if (!sent) return this.canAuthorize;
    if (!renewable) return !hadBearer && bearer !== undefined;
    const lacksScope = bearer?.parameters.get("error") === "insufficient_scope";
    if (lacksScope || !workedBefore) {
      const known = grant.scopes.size;
      for (const scope of bearer?.parameters.get("scope")?.match(/\S+/g) ?? []) grant.scopes.add(scope);
      if (grant.scopes.size === known && !workedBefore) {
        if (bearer && basic && this.#basic) grant.useBasic = true;
        else if (lacksScope) return false;
      }
    }
    return this.#forget(grant, sent);
  }

  #grantFor(scopes: readonly string[]): Grant {
    const grant = this.#grants.get(scopes.join(" ")) ?? { scopes: new Set(scopes), accepted: new Set() };
    this.#grants.set(scopes.join(" "), grant);
    return grant;
  }

  async #token(challenge: Challenge, grant: Grant): Promise<Token> {
    const known = grant.token;
    if (known && performance.now() < (await known).renewAt) return known;
    // Requests that run side by side share one renewal.
    if (grant.token && grant.token !== known) return grant.token;
    const scopes = [...grant.scopes];
    const wanted = { challenge, scopes, credentials: this.#credentials, offline: scopes.length === 0 };
    grant.token = fetchToken(wanted, this.#sendToTokenService);
    try {
      const token = await grant.token;
      this.identityToken = token.refreshToken ?? this.identityToken;
      return token;
    } catch (error) {
      grant.token = undefined;
      throw error;
    }
  }

  /** Drops a refused token, unless another request has replaced it already. */
  async #forget(grant: Grant, refused: string | undefined): Promise<true> {
    const known = grant.token;
    const token = await known?.catch(() => undefined);
    if (`Bearer ${token?.value}` === refused && grant.token === known) grant.token = undefined;
    return true;
  }
}
