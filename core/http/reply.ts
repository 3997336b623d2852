import type { ServerResponse } from "node:http";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import type { ProgressMessage } from "#core/api/common";
import { NEWEST_API } from "#core/api/version";
import { messageOf } from "#core/lib/errors";
import { drained } from "#core/lib/streams";
import type { ReplyCheck, RequestContext } from "./context.ts";
import { type ResponseSpec, Serialized, type UntypedReply } from "./responses.ts";
import { statusOf } from "./statuses.ts";
import { takeOver } from "./takeover.ts";

const JSON_TYPE = { "Content-Type": "application/json" };

const jsonText = (body: unknown) => `${body instanceof Serialized ? body.text : JSON.stringify(body)}\n`;

export function jsonResponse(status: number, body: unknown): Response {
  return new Response(jsonText(body), { status, headers: { ...JSON_TYPE } });
}

/** Sends a handler's reply in the way that its declaration says. A stream is over when this settles. */
export async function sendReply(
  spec: ResponseSpec,
  reply: UntypedReply,
  context: RequestContext,
  checkReply?: ReplyCheck,
): Promise<Response> {
  const { status, headers, body } = reply;
  const whole = (content: string | Uint8Array | null, all: Record<string, string> = {}) => {
    const response = new Response(content as string | Uint8Array<ArrayBuffer> | null, { status, headers: all });
    const shown =
      all["Content-Type"] === JSON_TYPE["Content-Type"] && typeof content === "string" ? content : undefined;
    return checkReply ? checkReply({ status, headers: all }, shown).then(() => response) : response;
  };
  const streamed = async (all: Record<string, string>, chunks: AsyncIterable<Uint8Array | string>) => {
    if (checkReply) await checkOrHangUp(context, () => checkReply({ status, headers: all }));
    await stream(context.env.outgoing, status, all, chunks);
    return RESPONSE_ALREADY_SENT;
  };
  if (typeof spec === "string") return whole(null, headers);

  const asJson = { ...JSON_TYPE, ...headers };
  switch (spec.kind) {
    case "json": {
      if (body instanceof Promise) return streamed(asJson, asLines(once(body)));
      const version = context.get("version");
      const translate = spec.forVersion && version.before(NEWEST_API) && !(body instanceof Serialized);
      return whole(jsonText(translate ? spec.forVersion?.(body, version) : body), asJson);
    }
    case "bytes": {
      const typed = { "Content-Type": spec.mediaTypes[0], ...headers };
      if (typeof body === "string" || body instanceof Uint8Array) return whole(body, typed);
      return streamed(typed, body as AsyncIterable<Uint8Array>);
    }
    case "jsonLines":
      return streamed(asJson, asLines(body as AsyncIterable<unknown>));
    case "progress": {
      const messages = withTrailingError(body as AsyncIterable<ProgressMessage>);
      return streamed(asJson, asLines(resume(await messages.next(), messages), "\r\n"));
    }
    default:
      if (checkReply) await checkOrHangUp(context, () => checkReply({ status, headers: headers ?? {} }));
      await takeOver(spec.kind, reply, context);
      return RESPONSE_ALREADY_SENT;
  }
}

/**
 * Answers a refusal and closes the connection. The stream is then served as to a client that has left, which is how it
 * gets to release what it holds.
 */
async function checkOrHangUp(
  { env: { incoming, outgoing } }: RequestContext,
  checkReply: () => Promise<void>,
): Promise<void> {
  try {
    await checkReply();
  } catch (error) {
    const { socket } = incoming;
    if (socket.destroyed) return;
    const closed = new Promise((resolve) => socket.once("close", resolve));
    const text = jsonText({ message: messageOf(error) });
    outgoing.writeHead(statusOf(error), {
      ...JSON_TYPE,
      "Content-Length": Buffer.byteLength(text),
      Connection: "close",
    });
    outgoing.end(text, () => socket.destroy());
    await closed;
  }
}

async function stream(
  outgoing: ServerResponse,
  status: number,
  headers: Record<string, string>,
  chunks: AsyncIterable<Uint8Array | string>,
): Promise<void> {
  const refused = outgoing.writableEnded;
  if (!refused) outgoing.writeHead(status, headers).flushHeaders();
  // The loop is entered even for a client that has left, so that the source's `finally` blocks run.
  for await (const chunk of chunks) {
    if (refused) return;
    if (!(typeof chunk === "string" ? writeAlone(outgoing, chunk) : outgoing.write(chunk))) await drained(outgoing);
    if (outgoing.destroyed) return;
  }
  outgoing.end();
}

/** Node would merge one turn's writes into one HTTP chunk, and some clients parse each chunk as one JSON value. */
function writeAlone(outgoing: ServerResponse, line: string): boolean {
  outgoing.cork();
  outgoing.write(line);
  outgoing.uncork();
  return !outgoing.writableNeedDrain;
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
