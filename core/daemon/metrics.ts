import { createServer } from "node:http";
import type { MiddlewareHandler } from "hono";
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import type { AppEnv } from "#core/http";
import { messageOf } from "#core/lib/errors";
import { overdueCalls } from "#core/lib/fs";
import type { System } from "#core/system";
import type { EventLoopMonitor } from "./event-loop-monitor.ts";
import type { BoundSocket } from "./listening/bound-socket.ts";

/** The requests that count as each of dockerd's timed actions. */
const ACTIONS: [request: RegExp, noun: "container" | "image" | "network", action: string][] = [
  [/^POST \/containers\/create$/, "container", "create"],
  [/^POST \/containers\/.+\/start$/, "container", "start"],
  [/^GET \/containers\/.+\/changes$/, "container", "changes"],
  [/^DELETE \/containers\//, "container", "delete"],
  [/^POST \/commit$/, "container", "commit"],
  [/^POST \/images\/create$/, "image", "pull"],
  [/^POST \/images\/.+\/push$/, "image", "push"],
  [/^GET \/images\/.+\/history$/, "image", "history"],
  [/^DELETE \/images\//, "image", "delete"],
  [/^POST \/networks\/.+\/connect$/, "network", "connect"],
  [/^POST \/networks\/.+\/disconnect$/, "network", "disconnect"],
];

/** Serves Prometheus metrics under dockerd's names, and returns the middleware that times the API for them. */
export function serveMetrics(
  socket: BoundSocket,
  system: System,
  monitor: EventLoopMonitor,
): MiddlewareHandler<AppEnv> {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  stallMetrics(registry, monitor);
  const refresh = engineMetrics(registry, system);

  const server = createServer(async (request, response) => {
    if (request.url?.split("?")[0] !== "/metrics") return void response.writeHead(404).end("see /metrics\n");
    try {
      await refresh();
      const text = await registry.metrics();
      response.writeHead(200, { "Content-Type": registry.contentType }).end(text);
    } catch (error) {
      response.writeHead(500).end(`${messageOf(error)}\n`);
    }
  });
  socket.handTo(server);
  return actionTimer(registry);
}

/** Returns the function that brings them up to date. */
function engineMetrics(registry: Registry, system: System): () => Promise<void> {
  const describe = (name: string, help: string, ...labelNames: string[]) => ({
    name: `engine_daemon_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const labels = [
    "architecture",
    "commit",
    "daemon_id",
    "graphdriver",
    "kernel",
    "os",
    "os_type",
    "os_version",
    "version",
  ];
  const engine = new Gauge(describe("engine_info", "Always 1; its labels describe the engine", ...labels));
  const cpus = new Gauge(describe("engine_cpus_cpus", "CPUs that the daemon may run on"));
  const memory = new Gauge(describe("engine_memory_bytes", "The host's memory"));
  const states = new Gauge(describe("container_states_containers", "Containers in each state", "state"));
  const subscribers = new Gauge(describe("events_subscribers_total", "Clients that follow events"));
  const events = new Counter(describe("events_total", "Events since the daemon started"));
  const checks = new Counter(describe("health_checks_total", "Health checks that were run"));
  const failedChecks = new Counter(describe("health_checks_failed_total", "Health checks that failed"));
  const setCounter = (counter: Counter, value: number) => {
    counter.reset();
    counter.inc(value);
  };

  return async () => {
    const info = await system.info();
    const { Architecture, ID, Driver, KernelVersion, OperatingSystem, OSType, OSVersion, ServerVersion } = info;
    engine.reset();
    engine
      .labels(Architecture, "", ID, Driver, KernelVersion, OperatingSystem, OSType, OSVersion, ServerVersion)
      .set(1);
    cpus.set(info.NCPU);
    memory.set(info.MemTotal);
    states.labels("running").set(info.ContainersRunning);
    states.labels("paused").set(info.ContainersPaused);
    states.labels("stopped").set(info.ContainersStopped);
    subscribers.set(info.NEventsListener);
    const counts = system.counts();
    setCounter(events, counts.events);
    setCounter(checks, counts.healthChecks.total);
    setCounter(failedChecks, counts.healthChecks.failed);
  };
}

function stallMetrics(registry: Registry, monitor: EventLoopMonitor): void {
  const delay = new Histogram({
    name: "engine_daemon_event_loop_delay_seconds",
    help: "How late the event loop was, sampled ten times a second",
    buckets: [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 5],
    registers: [registry],
  });
  monitor.onTick((delayMs) => delay.observe(delayMs / 1000));
  new Gauge({
    name: "engine_daemon_storage_overdue_calls",
    help: "File calls that are past storage-timeout and still waiting for their storage",
    registers: [registry],
    collect() {
      this.set(overdueCalls());
    },
  });
}

function actionTimer(registry: Registry): MiddlewareHandler<AppEnv> {
  const timer = (noun: string) =>
    new Histogram({
      name: `engine_daemon_${noun}_actions_seconds`,
      help: `How long each kind of ${noun} request took`,
      labelNames: ["action"],
      registers: [registry],
    });
  const timers = { container: timer("container"), image: timer("image"), network: timer("network") };
  for (const [, noun, action] of ACTIONS) timers[noun].zero({ action });

  return async (context, next) => {
    const request = `${context.req.method} ${context.req.path}`;
    const [, noun, action] = ACTIONS.find(([pattern]) => pattern.test(request)) ?? [];
    const stop = noun && timers[noun].startTimer({ action });
    await next();
    if (!context.error) stop?.();
  };
}
