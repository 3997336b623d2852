import { randomUUID } from "node:crypto";
import { HUB } from "./hub.ts";
import { ACCOUNT } from "./registries.ts";
import { faultyProxy, serve } from "./servers.ts";

// Fronts for the tests' registry, with the habits that the large registries document or that their users report.

const BASIC = `Basic ${Buffer.from(`${ACCOUNT.username}:${ACCOUNT.password}`).toString("base64")}`;
/** Few enough that a token expires in the middle of every pull and push. */
const USES_OF_A_TOKEN = 3;

const refuse = (response, status, code, challenge) =>
  response
    .writeHead(status, challenge ? { "www-authenticate": challenge } : {})
    .end(JSON.stringify({ errors: [{ code, message: "not like that" }] }));

export const HABITS = {
  "Docker Hub": { signsBlobUrls: true },
  GHCR: { signsBlobUrls: true, scopeAtRoot: "repository:user/image:pull" },
  ECR: { signsBlobUrls: true, basic: true },
  "ECR Public": { scopeAtRoot: "aws", expired: (response) => refuse(response, 400, "DENIED") },
  "Artifact Registry": { signsBlobUrls: true, storeOnOwnOrigin: true, relativeUploads: true },
  Quay: { signsBlobUrls: true, hidesFromStrangers: true },
  Harbor: { expired: (response) => refuse(response, 401, "UNAUTHORIZED", 'Basic realm="harbor"') },
  Artifactory: { relativeUploads: true, hidesFromStrangers: true, basic: true },
};

/** A front that serves `ACCOUNT` alone. Its token service and blob store have origins of their own. */
export async function hostedRegistry(habits) {
  const [front, store] = [await faultyProxy(), await faultyProxy()];
  const usesLeft = new Map();
  const tokenService = await serve(({ url, headers }, response) => {
    if (headers.authorization !== BASIC || url.includes("user%2Fimage")) return refuse(response, 403, "DENIED");
    const token = randomUUID();
    usesLeft.set(`Bearer ${token}`, USES_OF_A_TOKEN);
    response.end(JSON.stringify({ token, expires_in: 300 }));
  });

  function refusal({ url, method, headers: { authorization } }, response) {
    const left = usesLeft.get(authorization);
    if (habits.basic ? authorization === BASIC : left > 0) {
      if (method === "GET" || method === "POST") usesLeft.set(authorization, left - 1);
      return false;
    }
    if (left === 0 && habits.expired && method !== "PUT" && method !== "PATCH") return habits.expired(response);
    if (habits.hidesFromStrangers && !authorization && url !== "/v2/") return refuse(response, 404, "NAME_UNKNOWN");
    const scope = url === "/v2/" && habits.scopeAtRoot ? `,scope="${habits.scopeAtRoot}"` : "";
    const bearer = `Bearer realm="http://${tokenService.host}/token",service="front"${scope}`;
    return refuse(response, 401, "UNAUTHORIZED", habits.basic ? 'Basic realm="front"' : bearer);
  }

  async function serveSigned({ url, headers }, response) {
    if (headers.authorization)
      return response.writeHead(400).end("<Error><Message>Only one mechanism</Message></Error>");
    const blob = await fetch(`http://${HUB}${Buffer.from(url.split(/[/?]/)[2], "base64url")}`);
    return response.end(await blob.bytes());
  }

  store.fault = serveSigned;
  front.fault = async (request, response, upstream) => {
    const { method, url } = request;
    if (url.startsWith("/downloads/")) return serveSigned(request, response);
    if (refusal(request, response)) return true;
    if (habits.signsBlobUrls && method === "GET" && url.includes("/blobs/sha256:")) {
      const path = `/downloads/${Buffer.from(url).toString("base64url")}`;
      const location = habits.storeOnOwnOrigin ? path : `http://${store.host}${path}?X-Amz-Signature=hush`;
      return response.writeHead(307, { location }).end();
    }
    if (!habits.relativeUploads || !url.includes("/uploads/")) return false;
    const answer = await upstream();
    answer.headers.location &&= answer.headers.location.replace(/^http:\/\/[^/]*/, "");
    return answer.pipe(response.writeHead(answer.statusCode, answer.headers));
  };
  return front;
}
