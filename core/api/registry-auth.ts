import * as z from "zod";
import { invalid } from "#core/lib/errors";
import { parseShortJson } from "#core/lib/json";
import type { Credentials } from "#core/registry";
import { decode } from "./decode.ts";

export const AuthConfig = z
  .object({
    username: z.string().optional().describe("The account at the registry."),
    password: z.string().optional().describe("The account's password or access token."),
    auth: z.string().optional().describe("`username:password` in base64, read when `username` is empty."),
    serveraddress: z.string().optional().describe("The registry's host or URL. Empty means Docker Hub."),
    identitytoken: z.string().optional().describe("A refresh token from an earlier login, used instead of a password."),
    registrytoken: z.string().optional().describe("A bearer token to send to the registry as it is."),
  })
  .meta({
    id: "AuthConfig",
    description: "A login for a registry: a name and password, or one of the tokens.",
    example: { username: "ci", password: "secret", serveraddress: "localhost:5001" },
  });
export type AuthConfig = z.infer<typeof AuthConfig>;

export function credentialsOf({ username, password, auth, identitytoken, registrytoken }: AuthConfig): Credentials {
  const [, packedName, packedPassword] = /^([^:]*):(.*)$/s.exec(Buffer.from(auth ?? "", "base64").toString()) ?? [];
  return {
    username: username || packedName,
    password: username ? password : packedPassword,
    identityToken: identitytoken,
    registryToken: registrytoken,
  };
}

/** Clients without credentials send all manner of placeholders, so what is not a JSON object counts as none. */
function readHeader(text: string | undefined): Credentials {
  let parsed: unknown;
  try {
    parsed = parseShortJson(Buffer.from(text ?? "", "base64").toString());
  } catch {
    // A placeholder: the registry is asked without a login, and says if it needs one.
    return {};
  }
  try {
    return typeof parsed === "object" ? credentialsOf(decode(AuthConfig, parsed)) : {};
  } catch {
    throw invalid("invalid X-Registry-Auth header: its fields must be strings");
  }
}

export const RegistryAuthHeaders = z.object({
  "X-Registry-Auth": z
    .string()
    .optional()
    .transform(readHeader)
    .describe("The login for the registry, if it needs one: an `AuthConfig` as JSON, in base64url."),
});
