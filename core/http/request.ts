import type { IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import type * as z from "zod";
import { decode, decodeJson, decodeQuery } from "#core/api/decode";
import { invalid, tooLarge } from "#core/lib/errors";
import { readAtMost } from "#core/lib/streams";
import type { RequestContext } from "./context.ts";
import type { Route, RouteRequest } from "./define-route.ts";

export const MAX_JSON_BYTES = 4 * 1024 * 1024;
export const bodyTooLarge = () => tooLarge(`request body is larger than the limit of ${MAX_JSON_BYTES} bytes`);

export const bodyOf = ({ env }: RequestContext): Readable => env.incoming.detached?.body ?? env.incoming;

/** Validates a request against its route's declaration. `upload` is for a body that has been read already. */
export async function readRequest(
  route: Route,
  context: RequestContext,
  upload = bodyOf(context),
): Promise<RouteRequest> {
  const { incoming, outgoing } = context.env;
  // Clients send `{}` or `null` to mean nothing.
  if (route.refusesBody && !/^\s*(\{\s*\}|null)?\s*$/.test(`${await readLimited(upload)}`))
    throw invalid(route.refusesBody);
  let hangUp: AbortController | undefined;
  return {
    params: route.params && decode(route.params, context.req.param()),
    query: route.query && decodeQuery(route.query, new URLSearchParams(/\?(.*)/s.exec(incoming.url ?? "")?.[1])),
    headers: route.headers && decode(route.headers, incoming.headers),
    body: route.body && (await readJson(route.body, incoming, upload)),
    upload,
    version: context.get("version"),
    // Made on demand, since most routes never look.
    get signal() {
      if (!hangUp) {
        hangUp = new AbortController();
        const watched = incoming.detached?.socket ?? outgoing;
        if (watched.destroyed) hangUp.abort();
        else watched.once("close", () => hangUp?.abort());
      }
      return hangUp.signal;
    },
  };
}

async function readJson(schema: z.ZodType, { headers }: IncomingMessage, body: Readable): Promise<unknown> {
  if (Number(headers["content-length"]) > MAX_JSON_BYTES) throw bodyTooLarge();
  const text = (await readLimited(body)).toString();
  if (text.trim() === "") {
    if (schema.safeParse(undefined).success) return schema.parse(undefined);
    throw invalid("invalid JSON: got EOF while reading request body");
  }
  const mediaType = headers["content-type"] ?? "";
  if (!/^application\/json\s*(;|$)/i.test(mediaType)) {
    throw invalid(`unsupported Content-Type header (${mediaType}): must be 'application/json'`);
  }
  return decodeJson(schema, text);
}

export function readLimited(body: Readable): Promise<Buffer> {
  // Destroying the request would close the connection before the refusal is sent.
  return readAtMost(body.iterator({ destroyOnReturn: false }), MAX_JSON_BYTES, bodyTooLarge);
}
