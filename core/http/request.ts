import type { IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import type * as z from "zod";
import { decode, decodeDocument, decodeQuery } from "#core/api/decode";
import { invalid, tooLarge } from "#core/lib/errors";
import { ownSlowTurn, readInput } from "#core/lib/limits";
import type { RequestContext } from "./context.ts";
import type { Route, RouteRequest } from "./define-route.ts";

const MAX_JSON_BYTES = 4 * 1024 * 1024;
/** A longer one can hold filters that take their time. */
const MAX_CHEAP_URL_LENGTH = 512;
const MAX_QUERY_PARAMETERS = 10_000;
const bodyTooLarge = () => tooLarge(`request body is larger than the limit of ${MAX_JSON_BYTES} bytes`);

export const bodyOf = ({ env }: RequestContext): Readable => env.incoming.detached?.body ?? env.incoming;

/** Validates a request against its route's declaration. `upload` is for a body that has been read already. */
export async function readRequest(
  route: Route,
  context: RequestContext,
  upload = bodyOf(context),
): Promise<RouteRequest> {
  const { incoming, outgoing } = context.env;
  if ((incoming.url?.length ?? 0) > MAX_CHEAP_URL_LENGTH) await ownSlowTurn();
  // Clients send `{}` or `null` to mean nothing.
  if (route.refusesBody && !(await readBody(upload, (bytes) => /^(\{\s*\}|null)?$/.test(`${bytes}`.trim()))))
    throw invalid(route.refusesBody);
  const body = route.body && (await readJson(route.body, incoming, upload));
  let hangUp: AbortController | undefined;
  return {
    params: route.params && decode(route.params, context.req.param()),
    query: route.query && decodeQuery(route.query, queryOf(incoming)),
    headers: route.headers && decode(route.headers, incoming.headers),
    body,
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

function queryOf({ url = "" }: IncomingMessage): URLSearchParams {
  const query = /\?(.*)/s.exec(url)?.[1] ?? "";
  if (query.split("&", MAX_QUERY_PARAMETERS + 1).length > MAX_QUERY_PARAMETERS) {
    throw invalid(`the query has more than ${MAX_QUERY_PARAMETERS} parameters`);
  }
  return new URLSearchParams(query);
}

async function readJson(schema: z.ZodType, { headers }: IncomingMessage, body: Readable): Promise<unknown> {
  if (Number(headers["content-length"]) > MAX_JSON_BYTES) throw bodyTooLarge();
  return readBody(body, (bytes) => decodeBody(schema, bytes.toString(), headers["content-type"]));
}

function decodeBody(schema: z.ZodType, text: string, mediaType = ""): unknown {
  if (text.trim() === "") {
    if (schema.safeParse(undefined).success) return schema.parse(undefined);
    throw invalid("invalid JSON: got EOF while reading request body");
  }
  if (!/^application\/json\s*(;|$)/i.test(mediaType)) {
    throw invalid(`unsupported Content-Type header (${mediaType}): must be 'application/json'`);
  }
  return decodeDocument(schema, text);
}

export function readBody<Result>(body: Readable, decode: (bytes: Buffer) => Result | Promise<Result>): Promise<Result> {
  const limit = { source: "API", maxBytes: MAX_JSON_BYTES, tooLarge: bodyTooLarge };
  // Destroying the request would close the connection before the refusal is sent.
  return readInput(body.iterator({ destroyOnReturn: false }), limit, decode);
}
