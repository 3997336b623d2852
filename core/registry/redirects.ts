import { invalid } from "#core/lib/errors";
import { describeRequest, type Request } from "./request.ts";
import type { RegistryResponse } from "./response.ts";

const MAX_REDIRECTS = 10;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** Gives the reply at the end of the redirects. The request's `Authorization` stays with its own origin. */
export async function followRedirects(
  first: Request,
  send: (request: Request) => Promise<RegistryResponse>,
): Promise<RegistryResponse> {
  const { Authorization: _, ...anonymous } = first.headers ?? {};
  let request = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const reply = await send(request);
    if (!REDIRECTS.has(reply.status)) return reply;
    await reply.discard();
    const url = reply.location();
    const headers = url.origin === first.url.origin ? first.headers : anonymous;
    request = { ...first, url, headers, redirectedFrom: first.url };
  }
  throw invalid(`${describeRequest(first)}: stopped after ${MAX_REDIRECTS} redirects`);
}
