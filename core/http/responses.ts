import type { Duplex } from "node:stream";
import type * as z from "zod";
import { ProgressMessage } from "#core/api/common";
import type { ApiVersion } from "#core/api/version";

/** What a route declares for one status. A string describes an empty reply or, from 400 up, an error. */
export type ResponseSpec =
  | string
  | JsonSpec<z.ZodType>
  | LinesSpec<z.ZodType>
  | { kind: "progress"; description: string; schema: typeof ProgressMessage }
  | { kind: "bytes"; description: string; mediaTypes: readonly [string, ...string[]] }
  | { kind: "hijack"; description: string }
  | { kind: "webSocket"; description: string };

interface JsonSpec<S extends z.ZodType> {
  kind: "json";
  description: string;
  schema: S;
  forVersion?(body: z.output<S>, version: ApiVersion): unknown;
}

interface LinesSpec<S extends z.ZodType> {
  kind: "jsonLines";
  description: string;
  schema: S;
}

/**
 * One JSON value. For a promise of one, the headers go out at once. `forVersion` rewrites the value for a client that
 * asked for an older API version.
 */
export function json<S extends z.ZodType>(
  description: string,
  schema: S,
  forVersion?: (body: z.output<S>, version: ApiVersion) => unknown,
): JsonSpec<S> {
  return { kind: "json", description, schema, forVersion };
}

/** JSON values, one to a line and chunk. The headers go out before the first value exists. */
export function jsonLines<S extends z.ZodType>(description: string, schema: S): LinesSpec<S> {
  return { kind: "jsonLines", description, schema };
}

/**
 * Progress messages. A failure before the first message gets its own status; a later one ends the stream with an
 * `error` message.
 */
export function progress(description: string) {
  return { kind: "progress", description, schema: ProgressMessage } as const;
}

/** Raw bytes of the first media type, unless the reply's headers name another. The headers go out at once. */
export function bytes(description: string, ...mediaTypes: [string, ...string[]]) {
  return { kind: "bytes", description, mediaTypes } as const;
}

/** Takes over the connection for raw bytes both ways. Declared as 101; a client that sent no `Upgrade` gets 200. */
export function hijack(description: string) {
  return { kind: "hijack", description } as const;
}

/** Takes over the connection as a WebSocket, whose messages are read and written as a stream. */
export function webSocket(description: string) {
  return { kind: "webSocket", description } as const;
}

/** JSON text for a `Value`, for replies that are put together from cached parts. It is the same at every version. */
export class Serialized<Value> {
  declare readonly value?: Value;
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

type Items<Item> = AsyncIterable<Item> | Iterable<Item>;

export interface Takeover {
  /** Runs after the headers are written. The connection is closed once it settles. */
  serve(connection: Duplex): Promise<void>;
}

type Payload<Spec> =
  Spec extends JsonSpec<infer S>
    ? { body: z.output<S> | Serialized<z.output<S>> | Promise<z.output<S>> }
    : Spec extends { kind: "jsonLines" | "progress"; schema: infer S }
      ? { body: Items<z.output<S>> }
      : Spec extends { kind: "bytes" }
        ? { body: AsyncIterable<Uint8Array> | Uint8Array | string }
        : Spec extends { kind: "hijack" | "webSocket" }
          ? Takeover
          : { body?: never };

/** What a handler may return: a declared status with the payload of its kind. Failures are thrown, not returned. */
export type Reply<Responses> = {
  [Status in keyof Responses]: { status: Status; headers?: Record<string, string> } & Payload<Responses[Status]>;
}[keyof Responses] & { status: 101 | 200 | 201 | 204 | 304 };

/** A reply after the compiler has matched it with its declaration. */
export interface UntypedReply extends Partial<Takeover> {
  status: number;
  headers?: Record<string, string>;
  body?: unknown;
}
