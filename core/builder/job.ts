import { join } from "node:path";
import type { Logger } from "pino";
import type { LayerWorkspace } from "#core/images";
import { removeTree, Tree } from "#core/lib/archive";
import { ignoreCodes, messageOf, unavailable } from "#core/lib/errors";
import { mkdir, unlessDataDiskHangs } from "#core/lib/fs";
import { randomId } from "#core/lib/ids";
import type { Registries } from "#core/registry";
import type { BuildCache } from "./cache/build-cache.ts";
import type { ContextIndex } from "./cache/context-index.ts";

interface BuildJobDeps {
  workspace: LayerWorkspace;
  registries: Registries;
  cache: BuildJob["cache"];
  runRoot: string;
  root: string;
  signal: AbortSignal;
  log: Logger;
  onEnd(): void;
}

/** What one build holds on this host. Disposing of it ends its work and gives everything back. */
export class BuildJob implements AsyncDisposable {
  readonly id = randomId();
  readonly startedAt = new Date().toISOString();
  readonly signal: AbortSignal;
  /** Keeps the image layers that the build stands on, and the snapshots that it only reads. */
  readonly workspace: LayerWorkspace;
  readonly registries: Pick<Registries, "download" | "read" | "write">;
  readonly cache: Pick<BuildCache, "sources" | "metadata">;
  /** Where sockets go, below the exec root. */
  readonly runRoot: string;
  /** Exists from before the build's first effect until after its last, so it tells the next daemon of a killed build. */
  readonly scratch: string;
  /** Its lines carry the build's ID. They must hold no instruction's text, build argument or secret. */
  readonly log: Logger;
  /** The images and remote files that the build has read, for its provenance: digests by URI. */
  readonly materials = new Map<string, string | undefined>();
  /** Those that the client has given, by ID, so that the build's record can be kept free of them. */
  readonly secrets = new Map<string, Uint8Array>();
  readonly #cancel = new AbortController();
  readonly #held = new AsyncDisposableStack();
  readonly #working = new Set<Promise<unknown>>();

  readonly #onEnd: () => void;
  #folders = 0;
  #ended?: Promise<void>;

  constructor(options: BuildJobDeps) {
    this.signal = AbortSignal.any([options.signal, this.#cancel.signal]);
    this.workspace = options.workspace;
    this.registries = options.registries;
    this.cache = options.cache;
    this.runRoot = options.runRoot;
    this.scratch = join(options.root, this.id);
    this.log = options.log.child({ id: this.id });
    this.#onEnd = options.onEnd;
    this.#held.defer(() => removeTree(this.scratch).catch(ignoreCodes("ENOENT")));
    this.#held.use(this.workspace);
  }

  /** A new, empty folder that lasts as long as the build. */
  async folder(): Promise<BuildFolder> {
    const path = join(this.scratch, `${this.#folders++}`);
    await mkdir(path);
    return this.open(path);
  }

  async open(path: string): Promise<BuildFolder> {
    return { path, tree: this.hold(await Tree.openUnchanging(path)) };
  }

  /** Disposes of something when the build ends. */
  hold<Resource extends Disposable | AsyncDisposable>(resource: Resource): Resource {
    return this.#held.use(resource);
  }

  /** Nothing is given back until this work has ended, also when nobody waits for it. */
  track<Result>(work: Promise<Result>): Promise<Result> {
    const forget = () => this.#working.delete(work);
    this.#working.add(work);
    work.then(forget, forget);
    return work;
  }

  /** As `track`, but fails once the data disk stops answering, though the work itself cannot end before it answers again. */
  watch<Result>(work: Promise<Result>): Promise<Result> {
    return unlessDataDiskHangs(this.track(work));
  }

  /** Work that the build does not wait for, and whose failure only deserves a line in the log. */
  inBackground(what: string, work: Promise<unknown>): void {
    this.track(work).catch((error: unknown) => {
      if (error !== this.signal.reason) this.log.warn(`cannot ${what}: ${messageOf(error)}`);
    });
  }

  /** The first reason counts. */
  cancel(reason: unknown): void {
    this.#cancel.abort(reason);
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.cancel(unavailable("the build has ended"));
    this.#ended ??= this.#idle()
      .then(() => this.#held.disposeAsync())
      .catch((error: unknown) => this.log.warn({ err: error }, "cannot clean up after a build"))
      .then(this.#onEnd);
    // The clean-up goes on when a disk that hangs answers again, and the client has been told of it by then.
    return unlessDataDiskHangs(this.#ended).catch(ignoreCodes("ETIMEDOUT"));
  }

  async #idle(): Promise<void> {
    while (this.#working.size > 0) await Promise.allSettled(this.#working);
  }
}

/** A folder on the host. Paths from a client or an image go through `tree`, never onto `path`. */
export interface BuildFolder {
  path: string;
  tree: Tree;
  /** Set when its files never change, as a source's is. */
  identity?: string;
  /** Set when the digests of its files are known. */
  index?: ContextIndex;
}
