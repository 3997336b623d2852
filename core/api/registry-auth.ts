import * as z from "zod";
import { invalid } from "#core/lib/errors";
import type { Credentials } from "#core/registry";
import { decode } from "./decode.ts";

export const AuthConfig = z
  .object({
    username: z.string().optional(),
    password: z.string().optional(),
    auth: z.string().optional().describe("`username:password` in base64, read when `username` is empty."),
    serveraddress: z.string().optional().describe("The registry's host or URL. Empty means Docker Hub."),
    identitytoken: z.string().optional().describe("A refresh token from an earlier login, used instead of a password."),
    registrytoken: z.string().optional().describe("A bearer token to send to the registry as it is."),
  })
  .meta({ id: "AuthConfig", example: { username: "ci", password: "secret", serveraddress: "registry.example.com" } });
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
    parsed = JSON.parse(Buffer.from(text ?? "", "base64").toString());
  } catch {
    return {};
  }
  try {
    return typeof parsed === "object" ? credentialsOf(decode(AuthConfig, parsed)) : {};
  } catch {
    throw invalid("invalid X-Registry-Auth header: its fields must be strings");
  }
}

export const RegistryAuthHeaders = z.object({
  "X-Registry-Auth": z.string().optional().transform(readHeader).describe("An `AuthConfig` as JSON, in base64url."),
});
