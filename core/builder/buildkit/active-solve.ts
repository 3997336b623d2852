import { DockerfileError, decodeText, parseDockerfile } from "#core/builder/dockerfile";
import { unlessAborted } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import type { SolveRequest } from "#generated/proto/buildkit/control_pb";
import type { ReturnRequest } from "#generated/proto/buildkit/gateway_pb";
import type { Definition } from "#generated/proto/buildkit/types_pb";
import type { BuildEngine } from "../engine/engine.ts";
import type { ImageState } from "../engine/state.ts";
import { StepLog } from "../engine/step-log.ts";
import { CODE, GrpcError } from "../grpc/wire.ts";
import type { BuildFolder, BuildJob } from "../job.ts";
import type { NamedContext } from "../request.ts";
import { wholeSource } from "../sources/remote.ts";
import type { AwaitableMap } from "./awaitable-map.ts";
import { checkCacheExport, exportCacheTo, importCaches } from "./caches.ts";
import { BuildKitDisplay } from "./display.ts";
import { checkExporter, type ExportDeps, type Exporter, makesImage, runExporter } from "./exporters.ts";
import { BuildInputs } from "./inputs.ts";
import { filesOfGraph } from "./llb.ts";
import { buildOptionsOf, checkFrontend, type FrontendOptions, notSupported } from "./options.ts";
import type { GatewayResults } from "./results.ts";
import type { BuildKitSession } from "./session.ts";

/** The excerpt travels in a header. */
const MAX_EXCERPT_BYTES = 8 * 1024;
const EXCERPT_MARGIN = 5;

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

  constructor(deps: SolveDeps, job: BuildJob, request: SolveRequest) {
    const { exporters, onlyExporter, onlyExporterAttributes } = request;
    this.#deps = deps;
    this.job = job;
    this.#request = request;
    this.display = new BuildKitDisplay(job.signal);
    this.#exporters =
      exporters.length === 0 && onlyExporter ? [{ type: onlyExporter, attributes: onlyExporterAttributes }] : exporters;
  }

  /** Resolves once the result is exported. `clientGone` outlasts the job's signal, which a failed step aborts. */
  async complete(clientGone: AbortSignal): Promise<Record<string, string>> {
    const { frontend, options, definition } = this.#request;
    const state =
      frontend || definition ? await this.build({ frontend, options }) : await this.#awaitReturn(clientGone);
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

  build(call: FrontendCall): Promise<ImageState> {
    this.job.signal.throwIfAborted();
    return this.job.watch(this.#build(call));
  }

  async fetchGraph(definition: Definition): Promise<BuildFolder> {
    const { job, display } = this;
    const client = (await this.#session()).clientFor(job);
    return job.watch(filesOfGraph(definition, { job, client, progress: display }));
  }

  async #build({ frontend, options, inputs: definitions }: FrontendCall): Promise<ImageState> {
    const { engine, results } = this.#deps;
    const { job, display } = this;
    const { entitlements, cache, sourcePolicy, sourcePolicySession } = this.#request;
    checkFrontend(frontend, options);
    this.#exporters.forEach(checkExporter);
    if (sourcePolicy?.rules.length || sourcePolicySession) throw notSupported("a source policy");
    cache?.exports.forEach(checkCacheExport);
    const { remoteCaches, images: cacheFrom } = await importCaches(cache?.imports ?? [], this.#exportDeps());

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
    try {
      const request = {
        ...buildOptionsOf(options, { entitlements, cacheFrom }),
        dockerfile: await runSliced(parseDockerfile(file.bytes)),
        context: inputs.context,
        namedContexts,
        client,
        packsLayers: this.#exporters.some(makesImage) || Boolean(cache?.exports.length),
        remoteCaches,
        stepLog: cache?.exports.length ? this.#stepLog : undefined,
      };
      return await engine.build(job, request, display);
    } catch (error) {
      throw error instanceof DockerfileError ? withExcerpt(error, file) : error;
    }
  }

  async #awaitReturn(clientGone: AbortSignal): Promise<ImageState | undefined> {
    const { failure, result } = await unlessAborted(this.#returned.promise, clientGone);
    if (failure) throw new GrpcError(failure.code || CODE.unknown, failure.message, failure.details);
    this.job.signal.throwIfAborted();
    return result?.reference?.id ? this.#deps.results.byId(result.reference.id) : undefined;
  }

  #exportDeps(): ExportDeps {
    const epoch = this.#request.options["build-arg:SOURCE_DATE_EPOCH"];
    return { engine: this.#deps.engine, job: this.job, progress: this.display, session: () => this.#session(), epoch };
  }

  #session(id?: string): Promise<BuildKitSession> {
    return unlessAborted(this.#deps.sessions.find(id || this.#request.session), this.job.signal);
  }
}

/** buildx prints the lines that this detail points to. */
function withExcerpt(error: DockerfileError, { name, bytes }: { name: string; bytes: Buffer }): GrpcError {
  const { first, last } = error.lines;
  const lines = decodeText(bytes, name).split("\n", last + EXCERPT_MARGIN);
  const text = lines.map((line, index) => (index < first - EXCERPT_MARGIN ? "" : line)).join("\n");
  const source = {
    info: { filename: name, data: Buffer.from(text).toString("base64"), language: "Dockerfile" },
    ranges: [{ start: { line: first }, end: { line: last } }],
  };
  const detail = {
    typeUrl: "github.com/moby/buildkit/errdefs.Source+json",
    value: Buffer.from(JSON.stringify(source)),
  };
  return new GrpcError(CODE.unknown, messageOf(error), text.length > MAX_EXCERPT_BYTES ? [] : [detail]);
}
