import type { ServerResponse } from "node:http";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import type { ProgressMessage } from "#core/api/common";
import { NEWEST_API } from "#core/api/version";
import { messageOf } from "#core/errors";
import type { RequestContext } from "./context.ts";
import { type ResponseSpec, Serialized, type UntypedReply } from "./responses.ts";
import { takeOver } from "./takeover.ts";

const JSON_TYPE = { "Content-Type": "application/json" };

export function jsonResponse(status: number, body: unknown, headers?: Record<string, string>): Response {
  const text = body instanceof Serialized ? body.text : JSON.stringify(body);
  return new Response(`${text}\n`, { status, headers: { ...JSON_TYPE, ...headers } });
}

/** Sends a handler's reply in the way that its declaration says. A stream is over when this settles. */
export async function sendReply(spec: ResponseSpec, reply: UntypedReply, context: RequestContext): Promise<Response> {
  const { status, headers, body } = reply;
  if (typeof spec === "string") return new Response(null, { status, headers });

  const { outgoing } = context.env;
  const version = context.get("version");
  switch (spec.kind) {
    case "json": {
      if (body instanceof Promise) {
        await stream(outgoing, status, { ...JSON_TYPE, ...headers }, asLines(once(body)));
        break;
      }
      const translate = spec.forVersion && version.before(NEWEST_API) && !(body instanceof Serialized);
      return jsonResponse(status, translate ? spec.forVersion?.(body, version) : body, headers);
    }
    case "bytes": {
      const typed = { "Content-Type": spec.mediaTypes[0], ...headers };
      if (typeof body === "string" || body instanceof Uint8Array) {
        return new Response(body as string | Uint8Array<ArrayBuffer>, { status, headers: typed });
      }
      await stream(outgoing, status, typed, body as AsyncIterable<Uint8Array>);
      break;
    }
    case "jsonLines":
      await stream(outgoing, status, { ...JSON_TYPE, ...headers }, asLines(body as AsyncIterable<unknown>));
      break;
    case "progress": {
      const messages = withTrailingError(body as AsyncIterable<ProgressMessage>);
      const first = await messages.next();
      await stream(outgoing, status, { ...JSON_TYPE, ...headers }, asLines(resume(first, messages), "\r\n"));
      break;
    }
    default:
      await takeOver(spec.kind, reply, context);
  }
  return RESPONSE_ALREADY_SENT;
}

async function stream(
  outgoing: ServerResponse,
  status: number,
  headers: Record<string, string>,
  chunks: AsyncIterable<Uint8Array | string>,
): Promise<void> {
  outgoing.writeHead(status, headers).flushHeaders();
  // The loop is entered even for a client that has left, so that the source's `finally` blocks run.
  for await (const chunk of chunks) {
    if (!outgoing.write(chunk)) await drained(outgoing);
    if (outgoing.destroyed) return;
  }
  outgoing.end();
}

function drained(outgoing: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    if (outgoing.destroyed) return resolve();
    const done = () => {
      outgoing.off("drain", done).off("close", done);
      resolve();
    };
    outgoing.on("drain", done).on("close", done);
  });
}

async function* once(value: Promise<unknown>): AsyncGenerator<unknown> {
  yield await value;
}

async function* asLines(values: AsyncIterable<unknown>, ending = "\n"): AsyncGenerator<string> {
  for await (const value of values) yield JSON.stringify(value) + ending;
}

async function* withTrailingError(messages: AsyncIterable<ProgressMessage>): AsyncGenerator<ProgressMessage> {
  let begun = false;
  try {
    for await (const message of messages) {
      begun = true;
      yield message;
    }
  } catch (error) {
    if (!begun) throw error;
    yield { errorDetail: { message: messageOf(error) }, error: messageOf(error) };
  }
}

async function* resume<Item>(first: IteratorResult<Item>, rest: AsyncGenerator<Item>): AsyncGenerator<Item> {
  try {
    if (!first.done) yield first.value;
    yield* rest;
  } finally {
    await rest.return(undefined);
  }
}
