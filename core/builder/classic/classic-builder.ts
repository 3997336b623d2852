import type { Readable } from "node:stream";
import type { BuildQuery, RegistryLogins } from "#core/api/build";
import type { ProgressMessage } from "#core/api/common";
import { parseTag } from "#core/images";
import type { AwaitableMap } from "../buildkit/awaitable-map.ts";
import { BuildKitDisplay } from "../buildkit/display.ts";
import type { BuildKitSession } from "../buildkit/session.ts";
import type { BuildEngine } from "../engine/engine.ts";
import type { BuildRequest } from "../request.ts";
import { wholeSource } from "../sources/remote.ts";
import { receiveContext, takeDockerfile } from "./context.ts";
import { ClassicDisplay } from "./display.ts";
import { clientOf, optionsOf } from "./options.ts";
import { classicMessages, quietMessages, traceMessages } from "./replies.ts";

export interface ClassicRequest {
  query: BuildQuery;
  logins: RegistryLogins;
  upload: Readable;
  signal: AbortSignal;
}

/** `POST /build`. */
export class ClassicBuilder {
  readonly #engine: BuildEngine;
  readonly #sessions: AwaitableMap<BuildKitSession>;

  constructor(engine: BuildEngine, sessions: AwaitableMap<BuildKitSession>) {
    this.#engine = engine;
    this.#sessions = sessions;
  }

  /** Throws before the first message if the request, the context or the Dockerfile cannot be read. */
  async *build({ query, logins, upload, signal }: ClassicRequest): AsyncGenerator<ProgressMessage> {
    const tags = query.t.filter(Boolean).map((tag) => parseTag(tag));
    const options = optionsOf(query);
    await using job = await this.#engine.startJob(signal);
    const session = query.version === "2" && query.session ? await this.#sessions.find(query.session) : undefined;
    const client = clientOf(logins, session?.clientFor(job));
    const wantsContainers = query.rm === false && !query.forcerm;
    const display =
      query.version === "2" ? new BuildKitDisplay(job.signal) : new ClassicDisplay(job.signal, { wantsContainers });

    const context = await job.watch(receiveContext(job, { query, upload, client, progress: display }));
    const request: BuildRequest = {
      ...options,
      dockerfile: await takeDockerfile(context, query),
      context: wholeSource(async () => context),
      namedContexts: new Map(),
      client,
      packsLayers: !query.squash,
    };
    const epoch = options.args.get("SOURCE_DATE_EPOCH");
    if (display instanceof ClassicDisplay) {
      request.saveStage = async (stage, state) => {
        const saved = await this.#engine.exportImage(job, state, { tags: [], epoch, keepsParent: true });
        display.stageSaved(stage, saved.id);
        return saved;
      };
    }
    const image = { tags, epoch, squash: query.squash, keepsParent: query.version !== "2" };
    const built = this.#engine
      .build(job, request, display)
      .then(async (state) => (await this.#engine.exportImage(job, state, image)).id)
      .finally(() => display.queue.close());
    void job.track(built);
    if (display instanceof BuildKitDisplay) yield* traceMessages(display, built);
    else if (query.q) yield* quietMessages(classicMessages(display, built, request, tags), built);
    else yield* classicMessages(display, built, request, tags);
  }
}
