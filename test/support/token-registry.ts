import { createPrivateKey, randomUUID, sign, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { ACCOUNT, selfSigned, startRegistry } from "./registries.ts";
import { serve } from "./servers.ts";

export const IDENTITY_TOKEN = "refresh-token-of-ada";

/**
 * A registry with a token service. `ACCOUNT` may do anything, and strangers may pull from `public/`. `issued` lists the
 * requests that got a token.
 */
export async function tokenRegistry() {
  const files = selfSigned("127.0.0.1");
  const key = createPrivateKey(readFileSync(files.key));
  const x5c = [new X509Certificate(readFileSync(files.certificate)).raw.toString("base64")];
  const basic = `Basic ${Buffer.from(`${ACCOUNT.username}:${ACCOUNT.password}`).toString("base64")}`;
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const registry = { issued: [], lifeSeconds: 600 };

  const issuer = await serve(async (incoming, response) => {
    const { method, headers, url } = incoming;
    const given = new URLSearchParams(method === "POST" ? await text(incoming) : url.split("?")[1]);
    const known = headers.authorization === basic || given.get("refresh_token") === IDENTITY_TOKEN;
    if (!known && (headers.authorization || method === "POST")) {
      return response
        .writeHead(401, { "content-type": "application/json" })
        .end('{"details":"incorrect username or password"}');
    }
    const scopes = given.getAll("scope").flatMap((scope) => scope.split(" ").filter(Boolean));
    const access = scopes.map((scope) => {
      const [type, name, wanted] = scope.split(":");
      const allowed = (action) => known || (action === "pull" && name.startsWith("public/"));
      return { type, name, actions: wanted.split(",").filter(allowed) };
    });
    const now = Math.floor(Date.now() / 1000);
    const claims = { iss: "issuer", aud: "registry", nbf: now, iat: now, exp: now + 600, jti: randomUUID(), access };
    const unsigned = `${encode({ typ: "JWT", alg: "ES256", x5c })}.${encode(claims)}`;
    const signature = sign("sha256", Buffer.from(unsigned), { key, dsaEncoding: "ieee-p1363" }).toString("base64url");
    const token = `${unsigned}.${signature}`;
    registry.issued.push({ method, scopes, token });
    const refresh_token = known && given.get("offline_token") ? IDENTITY_TOKEN : undefined;
    response.end(
      JSON.stringify({
        [method === "POST" ? "access_token" : "token"]: token,
        expires_in: registry.lifeSeconds,
        refresh_token,
      }),
    );
  });

  const realm = `http://${issuer.host}/token`;
  const token = { realm, service: "registry", issuer: "issuer", rootcertbundle: files.certificate };
  return Object.assign(registry, { host: await startRegistry({ auth: { token } }) });
}
