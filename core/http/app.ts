import type { Readable } from "node:stream";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono, type MiddlewareHandler } from "hono";
import { PatternRouter } from "hono/router/pattern-router";
import type { Logger } from "pino";
import { ApiVersion, DOCKER_RELEASE, NEWEST_API } from "#core/api/version";
import { lazy } from "#core/lib/concurrency";
import { EngineError, firstFailureOf, messageOf, systemError } from "#core/lib/errors";
import type { Authorization } from "./authorization.ts";
import type { AppEnv, ReplyCheck, RequestContext } from "./context.ts";
import type { Route } from "./define-route.ts";
import { requestedVersionOf, routePathOf } from "./paths.ts";
import { jsonResponse, sendReply } from "./reply.ts";
import { readRequest } from "./request.ts";
import { selfChecking, undeclaredStatus } from "./self-check.ts";
import type { Services } from "./services.ts";
import { statusOf } from "./statuses.ts";

/** One line of the generated mux. */
export interface RouteEntry {
  method: string;
  /** In Hono's syntax. */
  path: string;
  takesOver: boolean;
  /** A route's schemas are built on its first request, which keeps start-up quick and an idle daemon small. */
  load(): Promise<{ default: Route }>;
}

export interface AppOptions {
  /** Most specific first. */
  routes: readonly RouteEntry[];
  services: Services;
  log: Logger;
  /** Runs before every route, taken-over connections included. */
  middleware?: readonly MiddlewareHandler<AppEnv>[];
  /** Asked for each request. Gives nothing while every request is allowed. */
  authorization?(): Authorization | undefined;
  /** Logs every reply that differs from its declaration. */
  checkResponses: boolean;
}

export function createApp(options: AppOptions): Hono<AppEnv> {
  const { routes, services, log, middleware = [], checkResponses } = options;
  const app = new Hono<AppEnv>({ router: new PatternRouter(), getPath: (request) => routePathOf(request.url) });
  const reportMismatch = (mismatch: string | undefined) => {
    if (mismatch) log.error({ mismatch }, "reply differs from its declaration");
  };

  app.use((context, next) => {
    const { incoming, outgoing } = context.env;
    log.debug("%s %s", incoming.method, context.req.path);
    outgoing.setHeader("Api-Version", NEWEST_API);
    outgoing.setHeader("Ostype", "linux");
    outgoing.setHeader("Server", `Docker/${DOCKER_RELEASE} (linux)`);
    context.set("version", new ApiVersion(requestedVersionOf(incoming.url ?? "")));
    return next();
  });
  for (const handler of middleware) app.use(handler);

  for (const { method, path, load } of routes) {
    const loadRoute = lazy(async () => {
      const route = (await load()).default;
      return checkResponses ? selfChecking(route, reportMismatch) : route;
    });
    // Hono routes HEAD as GET, so HEAD routes are listed first and pass real GETs on.
    app.on(method === "HEAD" ? "GET" : method, path, async (context, next) => {
      if (method === "HEAD" && context.req.method !== "HEAD") return next();
      const route = await loadRoute();
      try {
        const authorization = options.authorization?.();
        if (!authorization) return await serve(route, context, services);
        const { authorized } = await import("./authorization.ts");
        return await authorized(authorization, route, context, (body, checkReply) =>
          serve(route, context, services, body, checkReply),
        );
      } catch (error) {
        if (checkResponses && !hasAnswered(context)) reportMismatch(undeclaredStatus(route, error));
        throw error instanceof Error ? error : systemError(messageOf(error));
      }
    });
  }

  // Without CORS headers, the answer to OPTIONS lets no page in.
  app.notFound(({ req }) =>
    req.method === "OPTIONS" ? new Response(null) : jsonResponse(404, { message: "page not found" }),
  );
  app.onError((thrown, context) => {
    const error = firstFailureOf(thrown);
    if (error !== thrown) log.warn({ err: thrown }, "the clean-up after a failed request failed");
    const { incoming, outgoing } = context.env;
    const request = `${incoming.method} ${context.req.path}`;
    const expected = error instanceof EngineError || error.name === "AbortError" || incoming.socket.destroyed;
    if (!expected) log.error({ err: error, request }, "request failed");
    else if (error instanceof EngineError && error.kind === "system") log.warn({ request }, error.message);
    if (!hasAnswered(context)) return jsonResponse(statusOf(error), { message: error.message });
    // A stream that broke must not look complete.
    if (!incoming.takenOver) outgoing.destroy();
    return RESPONSE_ALREADY_SENT;
  });
  return app;
}

const hasAnswered = ({ env }: RequestContext) => env.outgoing.headersSent || env.incoming.takenOver === true;

async function serve(
  route: Route,
  context: RequestContext,
  services: Services,
  body?: Readable,
  checkReply?: ReplyCheck,
): Promise<Response> {
  const reply = await route.handle(await readRequest(route, context, body), services);
  const spec = route.responses[reply.status];
  if (spec === undefined) throw systemError(`${route.operationId} answered with undeclared status ${reply.status}`);
  return sendReply(spec, reply, context, checkReply);
}
