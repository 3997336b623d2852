import { unlessAborted } from "#core/lib/concurrency";
import type { SolveRequest } from "#generated/proto/buildkit/control_pb";
import type { ReturnRequest } from "#generated/proto/buildkit/gateway_pb";
import type { Definition } from "#generated/proto/buildkit/types_pb";
import type { BuildEngine } from "../engine/engine.ts";
import type { ImageState } from "../engine/state.ts";
import { StepLog } from "../engine/step-log.ts";
import { CODE, GrpcError } from "../grpc/wire.ts";
import type { BuildLog } from "../history/build-log.ts";
import type { BuildFolder, BuildJob } from "../job.ts";
import type { NamedContext } from "../request.ts";
import { wholeSource } from "../sources/remote.ts";
import type { AwaitableMap } from "./awaitable-map.ts";
import { checkCacheExport, exportCacheTo, importCaches } from "./caches.ts";
import { BuildKitDisplay } from "./display.ts";
import { checkExporter, type ExportDeps, type Exporter, makesImage, runExporter } from "./exporters.ts";
import { type FrontendResult, runFrontend } from "./frontend.ts";
import { BuildInputs } from "./inputs.ts";
import { filesOfGraph } from "./llb.ts";
import {
  buildOptionsOf,
  cacheImportsOf,
  checkFrontend,
  type FrontendOptions,
  isTrue,
  notSupported,
} from "./options.ts";
import type { GatewayResults } from "./results.ts";
import type { BuildKitSession } from "./session.ts";

export interface SolveDeps {
  engine: BuildEngine;
  sessions: AwaitableMap<BuildKitSession>;
  results: GatewayResults;
}

interface FrontendCall {
  frontend: string;
  options: FrontendOptions;
  inputs?: Record<string, Definition>;
}

/** One `Control.Solve`. buildx opens it, has the Dockerfile built through the gateway, and returns what to export. */
export class ActiveSolve {
  readonly display: BuildKitDisplay;
  readonly job: BuildJob;
  readonly #deps: SolveDeps;
  readonly #request: SolveRequest;
  readonly #exporters: Exporter[];
  readonly #stepLog = new StepLog();
  readonly #returned = Promise.withResolvers<ReturnRequest>();

  constructor(deps: SolveDeps, job: BuildJob, request: SolveRequest, log?: BuildLog) {
    const { exporters, onlyExporter, onlyExporterAttributes } = request;
    this.#deps = deps;
    this.job = job;
    this.#request = request;
    this.display = new BuildKitDisplay(job.signal, log);
    this.#exporters =
      exporters.length === 0 && onlyExporter ? [{ type: onlyExporter, attributes: onlyExporterAttributes }] : exporters;
  }

  /** Resolves once the result is exported. `clientGone` outlasts the job's signal, which a failed step aborts. */
  async complete(clientGone: AbortSignal): Promise<Record<string, string>> {
    const { frontend, options, definition } = this.#request;
    const result = frontend || definition ? await this.build({ frontend, options }) : undefined;
    if (result && "metadata" in result) return result.metadata;
    const state = result?.state ?? (await this.#awaitReturn(clientGone));
    const response = {};
    if (!state) return response;
    const deps = this.#exportDeps();
    const { engine, job } = deps;
    const [log, cacheExports] = [this.#stepLog, this.#request.cache?.exports ?? []];
    if (cacheExports.some(({ type }) => type === "inline")) {
      const { steps, selections } = await engine.describeSteps(job, log, state, "min");
      // The image's own history tells of the steps that have layers.
      deps.inlineCache = { steps: steps.flatMap(({ layer, ...step }) => (layer ? [] : step)), selections };
    }
    for (const [index, exporter] of this.#exporters.entries()) {
      Object.assign(response, await job.watch(runExporter(exporter, index, state, deps)));
    }
    for (const entry of cacheExports.filter(({ type }) => type !== "inline")) {
      Object.assign(response, await job.watch(exportCacheTo(entry, { log, state }, deps)));
    }
    return response;
  }

  return(request: ReturnRequest): void {
    this.#returned.resolve(request);
  }

  build(call: FrontendCall): Promise<FrontendResult> {
    this.job.signal.throwIfAborted();
    return this.job.watch(this.#build(call));
  }

  async fetchGraph(definition: Definition): Promise<BuildFolder> {
    const { job, display } = this;
    const client = (await this.#session()).clientFor(job);
    return job.watch(filesOfGraph(definition, { job, client, progress: display }));
  }

  async #build({ frontend, options, inputs: definitions }: FrontendCall): Promise<FrontendResult> {
    const { engine, results } = this.#deps;
    const { job, display } = this;
    const { entitlements, cache, sourcePolicy, sourcePolicySession } = this.#request;
    checkFrontend(frontend, options);
    this.#exporters.forEach(checkExporter);
    if (sourcePolicy?.rules.length || sourcePolicySession) throw notSupported("a source policy");
    cache?.exports.forEach(checkCacheExport);
    const { remoteCaches, images: cacheFrom } = await importCaches(
      cacheImportsOf(options, cache?.imports ?? []),
      this.#exportDeps(),
    );

    const client = (await this.#session()).clientFor(job);
    const input = (name: string): NamedContext | undefined => {
      const definition = definitions?.[name];
      const built = results.byDefinition(definition);
      if (!built) return definition && { files: wholeSource(() => this.fetchGraph(definition)) };
      engine.share(job, built);
      return { built };
    };
    const inputs = new BuildInputs({
      job,
      options,
      progress: display,
      client,
      contexts: engine.cache.contexts,
      input,
      session: (id) => this.#session(id),
    });
    const namedContexts = inputs.namedContexts();
    const file = await inputs.dockerfile();
    const request = {
      ...buildOptionsOf(options, { entitlements, cacheFrom }),
      context: inputs.context,
      namedContexts,
      client,
      packsLayers: this.#exporters.some(makesImage) || Boolean(cache?.exports.length),
      remoteCaches,
      stepLog: cache?.exports.length ? this.#stepLog : undefined,
    };
    return runFrontend({ engine, job, display, file, request }, options.requestid);
  }

  async #awaitReturn(clientGone: AbortSignal): Promise<ImageState | undefined> {
    const { failure, result } = await unlessAborted(this.#returned.promise, clientGone);
    if (failure) throw new GrpcError(failure.code || CODE.unknown, failure.message, failure.details);
    this.job.signal.throwIfAborted();
    return result?.reference?.id ? this.#deps.results.byId(result.reference.id) : undefined;
  }

  #exportDeps(): ExportDeps {
    const { options } = this.#request;
    const splitsPlatforms = isTrue(options["build-arg:BUILDKIT_MULTI_PLATFORM"] || options["multi-platform"]);
    return {
      engine: this.#deps.engine,
      job: this.job,
      progress: this.display,
      session: () => this.#session(),
      splitsPlatforms,
    };
  }

  #session(id?: string): Promise<BuildKitSession> {
    return unlessAborted(this.#deps.sessions.find(id || this.#request.session), this.job.signal);
  }
}
