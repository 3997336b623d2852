import type { MiddlewareHandler } from "hono";
import { type AppEnv, type Authorization, createApi, type Services } from "#core/http";
import { routes } from "#generated/mux";
import type { BaseServices } from "./base-services.ts";
import type { EventLoopMonitor } from "./event-loop-monitor.ts";
import { browserGuard } from "./listening/browser-guard.ts";
import { type ApiServers, serveOn } from "./listening/servers.ts";
import type { Sockets } from "./listening/sockets.ts";
import { tlsUserOf } from "./listening/tls-user.ts";

/** Puts the routes behind their middleware, and begins to answer on the sockets. */
export async function serveApi(
  sockets: Sockets,
  base: BaseServices,
  services: Services,
  monitor: EventLoopMonitor,
): Promise<ApiServers> {
  const { settings, log } = base;
  // In order. Each also sees the requests that take over their connection.
  const middleware: MiddlewareHandler<AppEnv>[] = [
    async (context, next) => {
      using _running = monitor.track(`${context.req.method} ${context.req.path.slice(0, 200)}`);
      context.env.outgoing.setHeader("Docker-Experimental", `${settings().experimental}`);
      await next();
    },
  ];
  if (sockets.api.some(({ tcpAddress }) => tcpAddress)) middleware.push(browserGuard(settings));
  if (sockets.metrics) {
    const { serveMetrics } = await import("./metrics.ts");
    middleware.push(serveMetrics(sockets.metrics, services.system, monitor));
  }
  const authorization = (): Authorization | undefined => {
    const plugins = settings()["authorization-plugins"];
    if (plugins.length === 0) return undefined;
    return { check: (exchange, signal) => services.plugins.authorize(plugins, exchange, signal), userOf: tlsUserOf };
  };
  const checkResponses = process.env.DAVIT_CHECK_RESPONSES === "1";
  return serveOn(
    sockets.api,
    createApi({ routes, services, log, middleware, authorization, checkResponses }),
    settings,
    log,
  );
}
