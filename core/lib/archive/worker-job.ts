import { settlesWithin } from "#core/lib/concurrency";
import { EngineError, systemError } from "#core/lib/errors";
import {
  combineLocations,
  DATA_DISK,
  type Location,
  StorageTimeoutError,
  storageTimeoutMs,
  unlessDataDiskHangs,
} from "#core/lib/fs";
import type { Jobs } from "./jobs/index.ts";
import type { JobReply, JobRequest } from "./protocol.ts";
import { type Thread, threadFor } from "./threads.ts";

type Step<Name extends keyof Jobs> =
  ReturnType<Jobs[Name]> extends Generator<infer Yielded, infer Result, never>
    ? IteratorResult<Yielded, Result>
    : never;

let lastId = 0;

/** A job on a worker thread. It does nothing between two calls of `next`. */
export class WorkerJob<Name extends keyof Jobs> implements AsyncDisposable {
  /** Its thread may still be at work on it. */
  timedOut = false;
  readonly #id = ++lastId;
  readonly #thread: Thread;
  readonly #path: string;
  /** Deleting one large file is a single call. */
  readonly #slow: boolean;
  readonly #ended = Promise.withResolvers<void>();
  #start: JobRequest["start"];
  #latest: Promise<JobReply> | undefined;
  #disposed: Promise<void> | undefined;

  /** `locations` are those of the trees that it works on. */
  constructor(locations: Location[], name: Name, ...args: Parameters<Jobs[Name]>) {
    const { path, fileSystem } = combineLocations(locations);
    this.#path = path;
    this.#slow = name === "remove" && fileSystem === DATA_DISK;
    this.#thread = threadFor(fileSystem);
    this.#thread.retain();
    this.#start = { name, args };
  }

  /** Resolves after disposal, once the thread has closed the job's files. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  /** `input` is handed over, and cannot be used afterwards. */
  async next(input?: Uint8Array): Promise<Step<Name>> {
    if (this.#disposed) throw systemError("the tree was closed while it was in use");
    // A step that is sent would be carried out whenever the storage returns.
    if (this.#timeLeftMs() <= 0) throw this.#timeOut();
    this.#latest = this.#thread.request({ id: this.#id, start: this.#start, input }, this.#slow);
    this.#start = undefined;
    if (!(await this.#settlesInTime(this.#latest))) throw this.#timeOut();
    const { done, value, failure } = await this.#latest;
    if (!failure) return { done, value } as Step<Name>;
    throw Object.assign(new EngineError(failure.kind ?? "system", failure.message), { code: failure.code });
  }

  /** Resolves once the job has ended, or has timed out. */
  [Symbol.asyncDispose](): Promise<void> {
    this.#disposed ??= this.#settlesInTime(this.#end()).then((inTime) => {
      this.timedOut = !inTime;
    });
    return this.#disposed;
  }

  async #end(): Promise<void> {
    if ((await this.#latest)?.done === false) await this.#thread.request({ id: this.#id, abandon: true });
    this.#thread.release();
    this.#ended.resolve();
  }

  #timeLeftMs(): number {
    return storageTimeoutMs({ slow: this.#thread.isOnSlowStep }) - this.#thread.silentForMs;
  }

  /** The time runs only while the thread answers no job at all. */
  async #settlesInTime(work: Promise<unknown>): Promise<boolean> {
    while (!(await settlesWithin(work, Math.max(Math.min(this.#timeLeftMs(), storageTimeoutMs()), 0)))) {
      if (this.#timeLeftMs() <= 0) return false;
      if (this.#thread.isOnSlowStep)
        return unlessDataDiskHangs(work).then(
          () => true,
          () => false,
        );
    }
    return true;
  }

  #timeOut(): Error {
    this.timedOut = true;
    return new StorageTimeoutError(this.#path);
  }
}
