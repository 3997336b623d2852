import * as z from "zod";
import { invalid, systemError } from "#core/lib/errors";
import type { Challenge } from "./challenges.ts";
import { RegistryError } from "./errors.ts";
import { describeRequest, type Request } from "./request.ts";
import type { RegistryResponse } from "./response.ts";
import type { Credentials } from "./settings.ts";

const MAX_TOKEN_REPLY_BYTES = 1024 * 1024;
const DEFAULT_LIFE_SECONDS = 60;
/** A token is renewed a little early, so that it does not expire on its way. */
const USABLE_SHARE_OF_LIFE = 0.9;
/** Token services know the engine by this name, and bind refresh tokens to it. */
const CLIENT_ID = "docker";

const TokenReply = z.object({
  token: z.string().nullish(),
  access_token: z.string().nullish(),
  refresh_token: z.string().nullish(),
  expires_in: z.coerce.number().catch(0),
});

export interface Token {
  value: string;
  /** On the clock of `performance.now()`. */
  renewAt: number;
  refreshToken?: string;
}

export interface TokenRequest {
  challenge: Challenge;
  scopes: readonly string[];
  credentials: Credentials;
  /** Asks for a refresh token too, as a login does. */
  offline: boolean;
}

export function basicAuthorization({ username, password = "" }: Credentials): string | undefined {
  return username ? `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}` : undefined;
}

/** Asks the service that a Bearer challenge names for a token. */
export async function fetchToken(
  wanted: TokenRequest,
  send: (request: Request) => Promise<RegistryResponse>,
): Promise<Token> {
  const reply = await send(requestFor(wanted));
  if (!reply.ok) throw await refusalOf(reply, wanted.credentials);
  const data = await reply.json("the token service's reply", MAX_TOKEN_REPLY_BYTES, TokenReply);
  const value = (data?.access_token || data?.token)?.trim();
  if (!data || !value) throw invalid("authorization server did not include a token in the response");
  if (/[^ -~]/.test(value)) throw invalid("authorization server sent a token that does not fit in a header");
  const lifeMs = (data.expires_in || DEFAULT_LIFE_SECONDS) * 1000;
  const renewAt = performance.now() + lifeMs * USABLE_SHARE_OF_LIFE;
  return { value, renewAt, refreshToken: data.refresh_token ?? undefined };
}

async function refusalOf(reply: RegistryResponse, { identityToken }: Credentials): Promise<Error> {
  const error = await reply.toError();
  // OAuth 2 reports a bad refresh token as a bad request.
  if (reply.status === 400 && identityToken) {
    return new RegistryError(401, "UNAUTHORIZED", `unauthorized: the identity token was refused: ${error.message}`);
  }
  if (error.code) return error;
  const message = `cannot get a token: ${describeRequest(reply.request)}: ${error.message}`;
  // This 404 must not pass for a missing image.
  return reply.status === 404 ? systemError(message) : new RegistryError(reply.status, "", message, error.retryAfterMs);
}

function requestFor({ challenge, scopes, credentials, offline }: TokenRequest): Request {
  const url = URL.parse(challenge.parameters.get("realm") ?? "");
  if (!url || !/^https?:$/.test(url.protocol)) throw invalid("the registry asks for a token but names no usable realm");
  const service = challenge.parameters.get("service");

  if (credentials.identityToken) {
    const form = new URLSearchParams({
      grant_type: "refresh_token",
      refresh_token: credentials.identityToken,
      client_id: CLIENT_ID,
      service: service ?? "",
      scope: scopes.join(" "),
    });
    const headers = { "Content-Type": "application/x-www-form-urlencoded" };
    return { method: "POST", url, headers, body: Buffer.from(form.toString()) };
  }

  const query = url.searchParams;
  if (credentials.username) query.append("account", credentials.username);
  if (offline) query.append("client_id", CLIENT_ID);
  if (offline) query.append("offline_token", "true");
  for (const scope of scopes) query.append("scope", scope);
  if (service) query.append("service", service);
  const authorization = basicAuthorization(credentials);
  return { method: "GET", url, headers: authorization ? { Authorization: authorization } : {} };
}
