import type { Readable } from "node:stream";
import type * as z from "zod";
import type { ApiVersion } from "#core/api/version";
import type { Reply, ResponseSpec, UntypedReply } from "./responses.ts";
import type { Services } from "./services.ts";

type Responses = Record<number, ResponseSpec>;

/** A request after validation. */
export interface RouteRequest<Params = unknown, Query = unknown, Headers = unknown, Body = unknown> {
  params: Params;
  query: Query;
  headers: Headers;
  body: Body;
  /** The unread request body, for routes that declare `upload`. */
  upload: Readable;
  version: ApiVersion;
  /** Aborts when the client hangs up or the reply is complete. */
  signal: AbortSignal;
}

interface Declaration<Params, Query, Headers, Body, R> {
  operationId: string;
  summary: string;
  description?: string;
  params?: Params;
  query?: Query;
  /** Keyed by the header's usual spelling. */
  headers?: Headers;
  /** A JSON body, read by `decode`. An `.optional()` schema allows the request to have none. */
  body?: Body;
  /** A body that the handler streams. */
  upload?: { description: string; mediaTypes: readonly string[] };
  /** The message for a request that has a body, where ignoring it would drop settings that old clients put there. */
  refusesBody?: string;
  /** 400, 403 and 500 are declared for every route. */
  responses: R;
  /** Headers that every 200 carries. */
  replyHeaders?: z.ZodObject;
}

export interface Route extends Declaration<z.ZodObject, z.ZodObject, z.ZodObject, z.ZodType, Responses> {
  handle(request: RouteRequest, services: Services): UntypedReply | Promise<UntypedReply>;
}

/** Declares one operation. Its method and path come from the name of the file that exports it. */
export function defineRoute<
  Params extends z.ZodObject,
  Query extends z.ZodObject,
  Headers extends z.ZodObject,
  Body extends z.ZodType,
  R extends Responses,
>(
  route: Declaration<Params, Query, Headers, Body, R> & {
    handle(
      request: RouteRequest<z.output<Params>, z.output<Query>, z.output<Headers>, z.output<Body>>,
      services: Services,
    ): NoInfer<Reply<R> | Promise<Reply<R>>>;
  },
): Route {
  return route as Route;
}
