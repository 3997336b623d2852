import { Worker } from "node:worker_threads";
import { messageOf, unavailable } from "#core/lib/errors";
import { DATA_DISK } from "#core/lib/fs";
import { type JobReply, type JobRequest, transferListOf } from "./protocol.ts";

/** The build puts the worker beside the daemon's bundle. */
const SCRIPT = new URL(import.meta.url.endsWith(".ts") ? "worker.ts" : "archive-worker.js", import.meta.url);
/** A thread costs memory, so it ends after this long without a job. */
const IDLE_MS = 10_000;
/** A thread that has been silent for this long takes no job of another file system. */
const SUSPECT_MS = 1000;
/** Beside the data disk's, which is never shared. */
const MAX_OTHER_THREADS = 6;

const threads = new Map<string, Thread>();

/** Jobs that would hang together share a thread, so that storage which hangs holds up no others. */
export function threadFor(fileSystems: string): Thread {
  const own = threads.get(fileSystems);
  if (own) return own;
  const others = [...threads.values()].filter((thread) => thread !== threads.get(DATA_DISK));
  if (fileSystems === DATA_DISK || others.length < MAX_OTHER_THREADS) return new Thread(fileSystems);
  const idle = others.find((thread) => thread.isIdle);
  if (idle) return idle.reassign(fileSystems);
  const responsive = others.find((thread) => thread.silentForMs < SUSPECT_MS);
  if (responsive) return responsive;
  throw unavailable(`file work is waiting on ${MAX_OTHER_THREADS} other file systems that are not responding`);
}

/** Jobs take turns on a thread, and one that waits for its client takes none. */
export class Thread {
  // Jobs open and close descriptors both through Node and past it, which Node's own bookkeeping would get wrong.
  readonly #worker = new Worker(SCRIPT, {
    execArgv: [],
    trackUnmanagedFds: false,
    resourceLimits: { maxYoungGenerationSizeMb: 8 },
  });
  /** In the order in which the thread works on them. */
  readonly #waiting = new Map<number, { resolve(reply: JobReply): void; slow: boolean }>();
  #fileSystems: string;
  #jobs = 0;
  #heardAt = performance.now();
  #idle: NodeJS.Timeout | undefined;
  #failure: JobReply["failure"];

  constructor(fileSystems: string) {
    this.#fileSystems = fileSystems;
    threads.set(fileSystems, this);
    this.#worker.on("message", (reply: JobReply) => this.#onReply(reply));
    this.#worker.on("error", (error) => this.#end(messageOf(error)));
    this.#worker.on("exit", () => this.#end("it exited"));
  }

  get isIdle(): boolean {
    return this.#jobs === 0;
  }

  /** How long it has owed a reply. */
  get silentForMs(): number {
    return this.#waiting.size > 0 ? performance.now() - this.#heardAt : 0;
  }

  /** Whether the step that it is working on may rightly take minutes. */
  get isOnSlowStep(): boolean {
    return this.#waiting.values().next().value?.slow ?? false;
  }

  reassign(fileSystems: string): this {
    this.#unlist();
    this.#fileSystems = fileSystems;
    threads.set(fileSystems, this);
    return this;
  }

  retain(): void {
    this.#jobs++;
    clearTimeout(this.#idle);
  }

  release(): void {
    if (--this.#jobs > 0) return;
    const retire = () => {
      this.#unlist();
      void this.#worker.terminate();
    };
    this.#idle = setTimeout(retire, IDLE_MS).unref();
  }

  /** Never rejects, and has no deadline. */
  request(request: JobRequest, slow = false): Promise<JobReply> {
    if (this.#failure) return Promise.resolve({ id: request.id, done: true, failure: this.#failure });
    if (this.#waiting.size === 0) this.#heardAt = performance.now();
    this.#worker.postMessage(request, transferListOf(request.input));
    this.#worker.ref();
    return new Promise((resolve) => this.#waiting.set(request.id, { resolve, slow }));
  }

  #onReply(reply: JobReply): void {
    this.#heardAt = performance.now();
    this.#waiting.get(reply.id)?.resolve(reply);
    this.#waiting.delete(reply.id);
    if (this.#waiting.size === 0) this.#worker.unref();
  }

  #unlist(): void {
    if (threads.get(this.#fileSystems) === this) threads.delete(this.#fileSystems);
  }

  #end(reason: string): void {
    this.#unlist();
    this.#failure ??= { message: `the thread for file work failed: ${reason}` };
    for (const id of this.#waiting.keys()) this.#onReply({ id, done: true, failure: this.#failure });
  }
}
