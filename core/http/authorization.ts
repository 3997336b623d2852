import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { Readable } from "node:stream";
import { messageOf } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import type { AuthzRequest } from "#core/plugins";
import { refuseAmbiguousKeys } from "./ambiguous-json.ts";
import type { ReplyCheck, RequestContext } from "./context.ts";
import type { Route } from "./define-route.ts";
import { requestedVersionOf } from "./paths.ts";
import { bodyOf, readBody } from "./request.ts";
import { statusOf } from "./statuses.ts";

/** Credentials for registries and for proxies are no business of a policy. */
const WITHHELD_HEADERS = new Set(["authorization", "x-registry-auth", "x-registry-config"]);
const WITHHELD_BODY = "/auth";
const BYTE_ORDER_MARK = Buffer.from("\uFEFF");

export interface Authorization {
  /** Throws unless the request, or with `reply` its reply, may pass. */
  check(exchange: AuthzRequest, signal: AbortSignal): Promise<void>;
  userOf(socket: Socket): AuthzRequest["user"];
}

/**
 * Runs `serve` only for a request that is allowed, and lets out only a reply or an error that is. What is shown is what
 * the route acts on: the path as it was matched, and the very bytes that the handler will get.
 */
export async function authorized(
  authorization: Authorization,
  route: Route,
  context: RequestContext,
  serve: (body: Readable | undefined, checkReply: ReplyCheck) => Promise<Response>,
): Promise<Response> {
  const { incoming, outgoing } = context.env;
  const body = route.body || route.refusesBody ? await readBody(bodyOf(context), shownBodyOf) : undefined;
  const request: AuthzRequest = {
    method: incoming.method ?? "",
    uri: uriOf(context),
    headers: headersOf(incoming),
    body: context.req.path === WITHHELD_BODY ? undefined : body,
    user: authorization.userOf(incoming.socket),
  };
  const hangUp = new AbortController();
  (incoming.detached?.socket ?? outgoing).once("close", () => hangUp.abort());
  await authorization.check(request, hangUp.signal);

  let replyChecked = false;
  const checkReply: ReplyCheck = ({ status, headers }, text) => {
    replyChecked = true;
    return authorization.check({ ...request, reply: { status, headers, body: text } }, hangUp.signal);
  };
  try {
    return await serve(body && Readable.from([body]), checkReply);
  } catch (error) {
    const head = { status: statusOf(error), headers: { "Content-Type": "application/json" } };
    if (!replyChecked) await checkReply(head, `${JSON.stringify({ message: messageOf(error) })}\n`);
    throw error;
  }
}

async function shownBodyOf(bytes: Buffer): Promise<Buffer> {
  // We read past this mark, and a plugin's parser would stop at it.
  const body = bytes.subarray(0, 3).equals(BYTE_ORDER_MARK) ? bytes.subarray(3) : bytes;
  await runSliced(refuseAmbiguousKeys(body.toString()));
  return body;
}

/** Plugins match on this text, so spellings that lead to one route and one object must come out the same. */
function uriOf({ env, req }: RequestContext): string {
  const url = env.incoming.url ?? "";
  const version = requestedVersionOf(url);
  const path = req.path.replace(/%[0-7][0-9a-f]/gi, (escaped) => {
    const character = decodeURIComponent(escaped);
    return /[\w~-]/.test(character) || character === "." ? character : escaped;
  });
  return `${version ? `/v${version}` : ""}${path}${/\?.*/s.exec(url)?.[0] ?? ""}`;
}

/** Under the names that Go gives them, such as `Content-Type`, by which plugins look them up. */
function headersOf({ headers }: IncomingMessage): Record<string, string> {
  const shown = Object.entries(headers).filter(([name]) => !WITHHELD_HEADERS.has(name));
  const capitalized = (name: string) => name.replace(/(^|-)[a-z]/g, (start) => start.toUpperCase());
  return Object.fromEntries(shown.map(([name, value]) => [capitalized(name), `${value}`]));
}
