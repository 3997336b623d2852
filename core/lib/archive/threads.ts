import { Worker } from "node:worker_threads";
import { EngineError, messageOf, systemError } from "#core/lib/errors";
import type { Jobs } from "./jobs/index.ts";
import { type JobReply, type JobRequest, transferListOf } from "./protocol.ts";

/** The build puts the worker beside the daemon's bundle. */
const SCRIPT = new URL(import.meta.url.endsWith(".ts") ? "worker.ts" : "archive-worker.js", import.meta.url);
/** A thread costs memory, so it ends after this long without a job. */
const IDLE_MS = 10_000;
/** A thread that has been silent for this long waits for something like a dead NFS server, and gets no new jobs. */
const STUCK_MS = 1000;
const MAX_THREADS = 8;

const threads = new Set<Thread>();
let lastId = 0;

/** Jobs take turns on a thread, and one that waits for its client takes none. */
class Thread {
  // Jobs open and close descriptors both through Node and past it, which Node's own bookkeeping would get wrong.
  readonly #worker = new Worker(SCRIPT, {
    execArgv: [],
    trackUnmanagedFds: false,
    resourceLimits: { maxYoungGenerationSizeMb: 8 },
  });
  readonly #waiting = new Map<number, (answer: JobReply) => void>();
  #jobs = 0;
  #heardAt = performance.now();
  #idle: NodeJS.Timeout | undefined;
  #failure: JobReply["failure"];

  constructor() {
    threads.add(this);
    this.#worker.on("message", (answer: JobReply) => this.#onReply(answer));
    this.#worker.on("error", (error) => this.#end(messageOf(error)));
    this.#worker.on("exit", () => this.#end("it exited"));
  }

  get stuck(): boolean {
    return this.#waiting.size > 0 && performance.now() - this.#heardAt > STUCK_MS;
  }

  retain(): void {
    this.#jobs++;
    clearTimeout(this.#idle);
  }

  release(): void {
    if (--this.#jobs > 0) return;
    const retire = () => {
      threads.delete(this);
      void this.#worker.terminate();
    };
    this.#idle = setTimeout(retire, IDLE_MS).unref();
  }

  request(order: JobRequest): Promise<JobReply> {
    if (this.#failure) return Promise.resolve({ id: order.id, done: true, failure: this.#failure });
    if (this.#waiting.size === 0) this.#heardAt = performance.now();
    this.#worker.postMessage(order, transferListOf(order.input));
    this.#worker.ref();
    return new Promise((resolve) => this.#waiting.set(order.id, resolve));
  }

  #onReply(answer: JobReply): void {
    this.#heardAt = performance.now();
    this.#waiting.get(answer.id)?.(answer);
    this.#waiting.delete(answer.id);
    if (this.#waiting.size === 0) this.#worker.unref();
  }

  #end(reason: string): void {
    threads.delete(this);
    this.#failure ??= { message: `the thread for file work failed: ${reason}` };
    for (const id of this.#waiting.keys()) this.#onReply({ id, done: true, failure: this.#failure });
  }
}

type Step<Name extends keyof Jobs> =
  ReturnType<Jobs[Name]> extends Generator<infer Yielded, infer Result, never>
    ? IteratorResult<Yielded, Result>
    : never;

/** A job on a worker thread. It does nothing between two calls of `next`. */
export class WorkerJob<Name extends keyof Jobs> implements AsyncDisposable {
  readonly #id = ++lastId;
  readonly #thread: Thread;
  #start: JobRequest["start"];
  #latest: Promise<JobReply> | undefined;
  #disposed: Promise<void> | undefined;

  constructor(name: Name, ...args: Parameters<Jobs[Name]>) {
    const [oldest] = threads;
    const free = [...threads].find(({ stuck }) => !stuck);
    this.#thread = free ?? (oldest && threads.size >= MAX_THREADS ? oldest : new Thread());
    this.#thread.retain();
    this.#start = { name, args };
  }

  /** `input` is handed over, and cannot be used afterwards. */
  async next(input?: Uint8Array): Promise<Step<Name>> {
    if (this.#disposed) throw systemError("the tree was closed while it was in use");
    this.#latest = this.#thread.request({ id: this.#id, start: this.#start, input });
    this.#start = undefined;
    const { done, value, failure } = await this.#latest;
    if (failure)
      throw Object.assign(new EngineError(failure.kind ?? "system", failure.message), { code: failure.code });
    return { done, value } as Step<Name>;
  }

  /** Resolves once the job has closed its files. */
  [Symbol.asyncDispose](): Promise<void> {
    this.#disposed ??= (async () => {
      if ((await this.#latest)?.done === false) await this.#thread.request({ id: this.#id, abandon: true });
      this.#thread.release();
    })();
    return this.#disposed;
  }
}
