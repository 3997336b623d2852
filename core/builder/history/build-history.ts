import { EventEmitter, on } from "node:events";
import type { Logger } from "pino";
import { KeyedMutex } from "#core/lib/concurrency";
import { conflict, invalid, messageOf, notFound, systemError, unavailable } from "#core/lib/errors";
import { digestOf } from "#core/registry";
import {
  type BuildRecord,
  RecordChange,
  type SolveRequest,
  type StoredBuild,
} from "#generated/proto/buildkit/control_pb";
import { type BuildLog, decodeLog } from "./build-log.ts";
import { RecordFiles } from "./record-files.ts";
import { type Outcome, type RecordedJob, Recording } from "./recording.ts";

/** buildx asks for the provenance just after a build, and fails the build if that fails. So the disk has no say in it. */
const KEPT_IN_MEMORY_MS = 60_000;
const MAX_REF_LENGTH = 256;
const MAX_UNREAD_EVENTS = 1000;

export interface RecordEvent {
  change: RecordChange;
  record: BuildRecord;
}

/** The records behind `docker buildx history`. No build waits for them to be stored, or fails when they cannot be. */
export class BuildHistory {
  readonly #files: RecordFiles;
  readonly #log: Logger;
  readonly #running = new Map<string, Recording>();
  /** Undefined where no record could be made. */
  readonly #recent = new Map<string, Promise<StoredBuild | undefined>>();
  readonly #unstored = new Map<string, Promise<void>>();
  readonly #writes = new KeyedMutex();
  readonly #events = new EventEmitter<{ event: [RecordEvent] }>().setMaxListeners(0);

  constructor(folder: string, log: Logger) {
    this.#files = new RecordFiles(folder);
    this.#log = log;
  }

  start(request: SolveRequest, job: RecordedJob): { log: BuildLog; end(outcome: Outcome): void } {
    const { ref } = request;
    if (ref.length > MAX_REF_LENGTH) throw invalid(`a build's ref has at most ${MAX_REF_LENGTH} characters`);
    const recording = new Recording(request, job);
    this.#running.set(ref, recording);
    this.#events.emit("event", { change: RecordChange.STARTED, record: recording.record });
    return { log: recording.log, end: (outcome) => this.#end(ref, recording, outcome) };
  }

  running(): BuildRecord[] {
    return Array.from(this.#running.values(), ({ record }) => record);
  }

  /** All, or the one with this ref. */
  async *ended(ref?: string): AsyncGenerator<StoredBuild> {
    const recent = new Map(this.#recent.entries().filter(([each]) => (ref ?? each) === each));
    for (const build of await Promise.all(recent.values())) if (build) yield build;
    if (ref !== undefined && recent.size > 0) return;
    for await (const build of this.#files.list(ref)) if (!recent.has(build.record?.ref ?? "")) yield build;
  }

  /** From now until the signal aborts. A reader that falls far behind gets an error. */
  events(signal: AbortSignal): AsyncIterable<RecordEvent[]> {
    const tooSlow = new AbortController();
    const source = Object.assign(new EventEmitter(), { pause: () => tooSlow.abort(), resume() {} });
    const forward = (event: RecordEvent) => source.emit("event", event);
    const either = AbortSignal.any([signal, tooSlow.signal]);
    const events = on(source, "event", { signal: either, highWaterMark: MAX_UNREAD_EVENTS });
    this.#events.on("event", forward);
    either.addEventListener("abort", () => this.#events.off("event", forward));
    return events;
  }

  async logOf(ref: string, signal: AbortSignal) {
    const running = this.#running.get(ref);
    if (running) return running.log.follow(signal);
    for await (const { record } of this.ended(ref)) if (record) return decodeLog(await this.#storedLog(record));
    throw notFound(`no such job: ${ref}`);
  }

  /** What a record points to: its log, its provenance or the details of its failure. */
  async blob(digest: string): Promise<Uint8Array> {
    for await (const { record, blobs } of this.ended()) {
      if (record?.log?.digest === digest) return this.#storedLog(record);
      if (Object.hasOwn(blobs, digest) && blobs[digest]) return blobs[digest];
    }
    throw notFound(`content ${digest}: not found`);
  }

  /** As in BuildKit, it is no error if there is none. */
  async remove(ref: string): Promise<void> {
    if (this.#running.has(ref)) throw conflict(`the build ${ref} is still running`);
    await this.#unstored.get(ref);
    const [build] = await Array.fromAsync(this.ended(ref));
    await this.#files.remove(ref);
    this.#recent.delete(ref);
    if (build?.record) this.#events.emit("event", { change: RecordChange.DELETED, record: build.record });
  }

  /** For a shutdown: ends the records that are still open, and resolves when all are stored. */
  async flush(): Promise<void> {
    for (const [ref, recording] of this.#running)
      this.#end(ref, recording, { error: unavailable("the daemon is shutting down") });
    await Promise.all(this.#unstored.values());
  }

  #end(ref: string, recording: Recording, outcome: Outcome): void {
    if (this.#running.get(ref) !== recording) return;
    const finished = recording.finish(outcome);
    const recent = finished.then(({ build }) => build).catch(() => undefined);
    this.#running.delete(ref);
    this.#recent.set(ref, recent);
    this.#forgetLater(ref, recent);
    const store = async () => {
      const { build, log } = await finished;
      if (build.record) this.#events.emit("event", { change: RecordChange.COMPLETE, record: build.record });
      await this.#writes.run("", () => this.#files.add(ref, build, log));
    };
    const stored = store()
      .catch((error: unknown) => this.#log.warn(`cannot store the record of a build: ${messageOf(error)}`))
      .finally(() => this.#unstored.delete(ref));
    this.#unstored.set(ref, stored);
  }

  /** Apart from `#end`, so that the timer keeps neither the log nor the build's secrets alive. */
  #forgetLater(ref: string, recent: Promise<unknown>): void {
    setTimeout(() => this.#recent.get(ref) === recent && this.#recent.delete(ref), KEPT_IN_MEMORY_MS).unref();
  }

  async #storedLog({ ref, log }: BuildRecord): Promise<Buffer> {
    await this.#unstored.get(ref);
    const bytes = await this.#files.log(ref);
    if (bytes && (await digestOf(bytes)) === log?.digest) return bytes;
    throw systemError(`the log of the build ${ref} is damaged, or could not be stored`);
  }
}
