import type { Duplex, Readable } from "node:stream";
import type { HttpBindings } from "@hono/node-server";
import type { Context } from "hono";
import type { ApiVersion } from "#core/api/version";

/** A connection that has left the HTTP parser, so that its route can take it over. */
export interface Detached {
  socket: Duplex;
  /** The request's body, already counted off the socket. */
  body: Readable;
}

export interface AppEnv {
  Bindings: HttpBindings & { incoming: { detached?: Detached; takenOver?: boolean } };
  Variables: { version: ApiVersion };
}

export type RequestContext = Context<AppEnv>;

/** Is shown a reply before any of it is sent, and throws if it must not be. Of a stream it sees only the head. */
export type ReplyCheck = (head: { status: number; headers: Record<string, string> }, body?: string) => Promise<void>;
