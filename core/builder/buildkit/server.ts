import type { Duplex } from "node:stream";
import { conflict } from "#core/lib/errors";
import { emulatedArchitectures } from "#core/linux/binfmt";
import { HOST_PLATFORM } from "#core/registry";
import { Control, type SolveRequest } from "#generated/proto/buildkit/control_pb";
import { LLBBridge } from "#generated/proto/buildkit/gateway_pb";
import manifest from "#package" with { type: "json" };
import type { BuildEngine } from "../engine/engine.ts";
import { imageFieldsOf, platformFieldsOf } from "../engine/state.ts";
import { GrpcServer, type ServerCall } from "../grpc/server.ts";
import type { BuildHistory } from "../history/build-history.ts";
import { ActiveSolve, type SolveDeps } from "./active-solve.ts";
import { AwaitableMap } from "./awaitable-map.ts";
import { serveDiskUsage } from "./disk-usage.ts";
import { BuildKitDisplay } from "./display.ts";
import { serveGatewayFiles } from "./gateway-files.ts";
import { serveHistory } from "./history-service.ts";
import { LLB_FILE_CAPABILITIES } from "./llb.ts";
import { notSupported } from "./options.ts";
import { GatewayResults } from "./results.ts";
import { BuildKitSession } from "./session.ts";

export interface HostInfo {
  /** What `--add-host name=host-gateway` stands for. */
  hostGateway(): string | undefined;
}

const RELEASE = { package: "davit", version: `v${manifest.version}` };
/** A build can fail before its client has asked for the display. */
const DISPLAY_LINGER_MS = 5000;
const GATEWAY_CAPABILITIES = [
  "solve.base",
  "solve.inlinereturn",
  "return",
  "proto.refarray",
  "reference.output",
  "frontend.inputs",
  "frontend.caps",
  "gateway.solve.metadata",
  "gateway.solve.evaluate",
  "gateway.evaluate",
  "readfile",
  "statfile",
];
const LLB_CAPABILITIES = ["exporter.multiple", "exporter.sourcedateepoch", "gc.freespacefilter"];
/** Clients check these themselves before they send a graph, and show our reason. */
const RAW_LLB = ["source.image", "source.local", "exec.meta.base"];

/** As much of BuildKit as buildx's `docker` driver uses to build a Dockerfile. */
export class BuildKitServer {
  readonly sessions = new AwaitableMap<BuildKitSession>("session");
  readonly #builds = new AwaitableMap<ActiveSolve>("job");
  readonly #displays = new AwaitableMap<BuildKitDisplay>("job");
  readonly #server = new GrpcServer((path) => notSupported(`the BuildKit call ${path.slice(1)}`).message);
  readonly #history: BuildHistory;
  readonly #deps: SolveDeps;

  constructor(engine: BuildEngine, history: BuildHistory, host: HostInfo) {
    this.#history = history;
    const server = this.#server;
    const results = new GatewayResults();
    this.#deps = { engine, sessions: this.sessions, results };
    const buildOf = ({ headers }: ServerCall) => this.#builds.find(String(headers["buildkit-controlapi-buildid"]));
    const enabled = (ids: string[]) => ids.map((id) => ({ id, enabled: true }));
    const workers = async () => {
      const emulated = (await emulatedArchitectures()).map((architecture) => ({ os: "linux", architecture }));
      const labels = {
        "org.mobyproject.buildkit.worker.moby.host-gateway-ip": host.hostGateway() ?? "",
        // Without it buildx refuses cache exports and the `docker` and `oci` outputs. With it, pushing is left to us.
        "org.mobyproject.buildkit.worker.snapshotter": "overlayfs",
      };
      return [{ id: "davit", labels, platforms: [HOST_PLATFORM, ...emulated], release: RELEASE }];
    };

    server.on(Control.method.info, () => ({ release: RELEASE }));
    server.on(Control.method.listWorkers, async () => ({ workers: await workers() }));
    server.on(Control.method.solve, async (request, { signal }) => ({ results: await this.#solve(request, signal) }));
    server.on(Control.method.status, ({ ref }, { signal }) => this.#updatesOf(ref, signal));
    // Bake opens the sessions that its targets share this way.
    server.onTunnel(Control.method.session, (tunnel, { headers }) =>
      this.serveSession(
        String(headers["x-docker-expose-session-uuid"]),
        tunnel,
        String(headers["x-docker-expose-session-sharedkey"] ?? ""),
      ),
    );
    serveDiskUsage(server, engine.cache);
    serveHistory(server, history);

    server.on(LLBBridge.method.ping, async () => ({
      gatewayCapabilities: enabled(GATEWAY_CAPABILITIES),
      llbCapabilities: [
        ...enabled([...LLB_CAPABILITIES, ...LLB_FILE_CAPABILITIES]),
        ...RAW_LLB.map((id) => ({ id, whyDisabled: notSupported("a build from raw LLB").message })),
      ],
      workers: await workers(),
    }));
    server.on(LLBBridge.method.solve, async (request, call) => {
      const build = await buildOf(call);
      if (request.definition && !request.frontend) {
        return { result: { reference: results.addFolder(build.job, await build.fetchGraph(request.definition)) } };
      }
      const result = await build.build(request);
      if ("state" in result) {
        const { platform, config } = result.state;
        const image = Buffer.from(JSON.stringify({ ...platformFieldsOf(platform), config: imageFieldsOf(config) }));
        return {
          result: { reference: results.add(build.job, result.state), metadata: { "containerimage.config": image } },
        };
      }
      const metadata = Object.entries(result.metadata).map(([name, text]) => [name, Buffer.from(text)]);
      return { result: { metadata: Object.fromEntries(metadata) } };
    });
    serveGatewayFiles(server, results);
    // A result is complete when it is given out, so this only checks that it exists.
    server.on(LLBBridge.method.evaluate, ({ reference }) => {
      results.byId(reference);
      return {};
    });
    server.on(LLBBridge.method.return, async (request, call) => {
      (await buildOf(call)).return(request);
      return {};
    });
  }

  /** `POST /grpc`. Resolves when the connection has closed. */
  serveControl(connection: Duplex): Promise<void> {
    return this.#server.serve(connection);
  }

  /** `POST /session`. Resolves when the connection has closed. */
  async serveSession(id: string, connection: Duplex, sharedKey = ""): Promise<void> {
    if (connection.destroyed) return;
    const session = new BuildKitSession(connection, sharedKey);
    using _registered = this.sessions.register(id, session);
    await session.closed;
  }

  /** The first reader of a display is the build's client, which may ask before the build is there. Others get its record. */
  async *#updatesOf(ref: string, signal: AbortSignal) {
    const recorded = () => this.#history.logOf(ref, signal);
    const found = this.#displays.has(ref)
      ? await this.#displays.find(ref)
      : await Promise.any([recorded(), this.#displays.find(ref)]).catch(({ errors }: AggregateError) =>
          Promise.reject(errors[0]),
        );
    if (!(found instanceof BuildKitDisplay)) yield* found;
    else yield* found.claim() ? found.updates() : await recorded();
  }

  async #solve(request: SolveRequest, clientGone: AbortSignal): Promise<Record<string, string>> {
    await using job = await this.#deps.engine.startJob(clientGone);
    if (this.#builds.has(request.ref)) throw conflict(`job ID ${request.ref} exists`);
    const recording = request.internal ? undefined : this.#history.start(request, job);
    const build = new ActiveSolve(this.#deps, job, request, recording?.log);
    using _registered = this.#builds.register(request.ref, build);
    const shown = this.#displays.register(request.ref, build.display);
    try {
      const results = await build.complete(clientGone);
      recording?.end({ results });
      return results;
    } catch (error) {
      recording?.end({ error: clientGone.aborted ? clientGone.reason : error });
      throw error;
    } finally {
      build.display.queue.close();
      setTimeout(() => shown[Symbol.dispose](), DISPLAY_LINGER_MS).unref();
    }
  }
}
