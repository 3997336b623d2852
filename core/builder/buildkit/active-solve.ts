import { DockerfileError, decodeText, parseDockerfile } from "#core/builder/dockerfile";
import { unlessAborted } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import type { SolveRequest } from "#generated/proto/buildkit/control_pb";
import type { ReturnRequest } from "#generated/proto/buildkit/gateway_pb";
import type { Definition } from "#generated/proto/buildkit/types_pb";
import type { BuildEngine } from "../engine/engine.ts";
import type { ImageState } from "../engine/state.ts";
import { CODE, GrpcError } from "../grpc/wire.ts";
import type { BuildFolder, BuildJob } from "../job.ts";
import { withProgress } from "../progress.ts";
import type { NamedContext } from "../request.ts";
import { wholeSource } from "../sources/remote.ts";
import type { AwaitableMap } from "./awaitable-map.ts";
import { BuildKitDisplay } from "./display.ts";
import { checkExporter, type Exporter, runExporter } from "./exporters.ts";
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
    const deps = {
      engine: this.#deps.engine,
      job: this.job,
      progress: this.display,
      session: () => this.#session(),
      epoch: options["build-arg:SOURCE_DATE_EPOCH"],
    };
    for (const [index, exporter] of this.#exporters.entries()) {
      Object.assign(response, await this.job.watch(runExporter(exporter, index, state, deps)));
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
    // Every image carries what a later build needs to use it as a cache.
    for (const { type } of cache?.exports ?? []) if (type !== "inline") throw notSupported(`exporting a ${type} cache`);
    const cacheFrom: string[] = [];
    for (const { type, attributes } of cache?.imports ?? []) {
      if (type === "registry" && attributes.ref) cacheFrom.push(attributes.ref);
      else
        await withProgress(display, `importing ${type} cache`, async (task) =>
          task.warn(notSupported(`a ${type} cache`).message),
        );
    }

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
        packsLayers: this.#exporters.some(({ type }) => type === "moby"),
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
