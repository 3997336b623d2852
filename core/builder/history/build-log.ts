import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { Condition, sleepUnlessAborted } from "#core/lib/concurrency";
import type { Steps } from "#core/lib/limits";
import { type StatusUpdate as StatusUpdateMessage, StatusUpdateSchema } from "#generated/proto/buildkit/control_pb";
import type { StatusUpdate } from "../buildkit/display.ts";
import type { Redactor } from "./redactor.ts";

/** For the steps, and as much again for their output. */
const MAX_BYTES = 1024 * 1024;
/** What a message takes besides its text. */
const ENTRY_BYTES = 150;
const MAX_TEXT_LENGTH = 4096;
const FOLLOW_INTERVAL_MS = 100;
const LENGTH_BYTES = 4;

type Vertex = NonNullable<StatusUpdate["vertexes"]>[number];
type Output = NonNullable<StatusUpdate["outputs"]>[number];

/** What a build has shown, within a bound: its first steps, the one that failed, and the end of their output. */
export class BuildLog {
  readonly #redactor: Redactor;
  readonly #steps = new Map<
    string | undefined,
    { update: Required<Omit<StatusUpdate, "outputs">>; changedAt: number }
  >();
  /** In the order of their coming, with the value of `#clock` at that time. */
  readonly #outputs = new Map<Output, number>();
  readonly #digests = new Set<string | undefined>();
  readonly #changed = new Condition();
  readonly counts = { totalSteps: 0, completedSteps: 0, cachedSteps: 0, warnings: 0 };
  /** The digest of the first step that failed. */
  failedStep?: string;
  #clock = 0;
  #stepBytes = 0;
  #outputBytes = 0;
  #closed = false;

  constructor(redactor: Redactor) {
    this.#redactor = redactor;
  }

  add({ vertexes = [], activities = [], outputs = [], warnings = [] }: StatusUpdate): void {
    if (this.#closed) return;
    this.#clock++;
    for (const vertex of vertexes) this.#addVertex(vertex);
    for (const activity of activities.filter(({ completed }) => completed)) {
      if (this.#fits(activity.id?.length)) this.#changing(activity.vertex)?.activities.push(activity);
    }
    this.counts.warnings += warnings.length;
    for (const { source: _, ...warning } of warnings) {
      if (this.#fits(ENTRY_BYTES + (warning.summary?.length ?? 0)))
        this.#changing(warning.vertex)?.warnings.push(warning);
    }
    for (const output of outputs) this.#addOutput(output);
    this.#changed.notify();
  }

  close(): void {
    this.#closed = true;
    this.#changed.notify();
  }

  /** All so far, then what follows until the build ends. A slow reader misses output and holds nobody up. */
  async *follow(signal: AbortSignal): AsyncGenerator<StatusUpdate> {
    for (let seen = 0; seen < this.#clock || !this.#closed; ) {
      await this.#changed.until(() => seen < this.#clock || this.#closed, signal);
      signal.throwIfAborted();
      const updates = this.#since(seen).toArray();
      seen = this.#clock;
      yield* updates;
      await sleepUnlessAborted(FOLLOW_INTERVAL_MS, signal);
    }
  }

  /** BuildKit's format for a stored log, which other programs read in an exported record: messages after their lengths. */
  *encode(): Steps<Buffer> {
    const parts: Uint8Array[] = [];
    for (const update of this.#since(0)) {
      const message = toBinary(StatusUpdateSchema, create(StatusUpdateSchema, update));
      const length = Buffer.alloc(LENGTH_BYTES);
      length.writeUInt32LE(message.length);
      parts.push(length, message);
      yield;
    }
    return Buffer.concat(parts);
  }

  firstSteps(count: number): Vertex[] {
    const vertexes = this.#steps.values().flatMap(({ update }) => update.vertexes);
    return Array.from(vertexes.take(count), (vertex) => this.#redactedVertex(vertex));
  }

  *#since(clock: number): Generator<StatusUpdate> {
    const outputs = Map.groupBy(this.#outputs.keys(), ({ vertex }) => vertex);
    for (const [digest, { update, changedAt }] of this.#steps) {
      if (changedAt <= clock) continue;
      const vertexes = update.vertexes.map((vertex) => this.#redactedVertex(vertex));
      const warnings = update.warnings.map((each) => ({
        ...each,
        summary: this.#redactor.bytes(Buffer.from(each.summary ?? [])),
      }));
      yield {
        activities: update.activities,
        vertexes,
        warnings,
        outputs: this.#redacted(outputs.get(digest) ?? [], clock),
      };
    }
  }

  #redactedVertex(vertex: Vertex): Vertex {
    const shorten = (text = "") => this.#redactor.text(text).slice(0, MAX_TEXT_LENGTH).toWellFormed();
    return { ...vertex, name: shorten(vertex.name), error: shorten(vertex.error) };
  }

  /** A secret can be spread over several pieces. */
  #redacted(outputs: Output[], clock: number): Output[] {
    const streams = Map.groupBy(outputs, ({ stream }) => stream);
    const redacted = new Map<Output, Buffer>();
    for (const pieces of streams.values()) {
      let rest = this.#redactor.bytes(Buffer.concat(pieces.flatMap(({ data }) => data ?? [])));
      for (const piece of pieces) {
        redacted.set(piece, rest.subarray(0, piece.data?.length));
        rest = rest.subarray(piece.data?.length);
      }
    }
    const fresh = outputs.filter((output) => (this.#outputs.get(output) ?? 0) > clock);
    return fresh.map((output) => ({ ...output, data: redacted.get(output) }));
  }

  #addVertex(vertex: Vertex): void {
    const { digest, name = "", completed, cached, error } = vertex;
    const isKnown = this.#steps.has(digest);
    const isFirstFailure = Boolean(error) && !this.failedStep;
    this.counts.totalSteps = this.#digests.add(digest).size;
    if (completed) this.counts.completedSteps++;
    if (cached) this.counts.cachedSteps++;
    if (isFirstFailure) this.failedStep = digest;
    const fits = this.#fits(Math.min(completed ? (error?.length ?? 0) : name.length, MAX_TEXT_LENGTH));
    if (!isKnown && (fits || isFirstFailure)) {
      this.#steps.set(digest, { update: { vertexes: [], activities: [], warnings: [] }, changedAt: 0 });
    }
    const kept = fits || isFirstFailure || !error ? vertex : { ...vertex, error: "failed" };
    this.#changing(digest)?.vertexes.splice(0, 1, kept);
  }

  #addOutput(output: Output): void {
    const sizeOf = ({ data }: Output) => ENTRY_BYTES + (data?.length ?? 0);
    // A copy, since a small piece can keep a large buffer alive.
    this.#outputs.set({ ...output, data: new Uint8Array(output.data ?? []) }, this.#clock);
    this.#outputBytes += sizeOf(output);
    this.#changing(output.vertex);
    for (const oldest of this.#outputs.keys()) {
      if (this.#outputBytes <= MAX_BYTES) break;
      this.#outputs.delete(oldest);
      this.#outputBytes -= sizeOf(oldest);
    }
  }

  #fits(textLength = 0): boolean {
    this.#stepBytes += ENTRY_BYTES + textLength;
    return this.#stepBytes <= MAX_BYTES;
  }

  #changing(digest: string | undefined) {
    const step = this.#steps.get(digest);
    if (step) step.changedAt = this.#clock;
    return step?.update;
  }
}

export function* decodeLog(bytes: Buffer): Generator<StatusUpdateMessage> {
  for (let at = 0; at < bytes.length; ) {
    const start = at + LENGTH_BYTES;
    at = start + bytes.readUInt32LE(at);
    yield fromBinary(StatusUpdateSchema, bytes.subarray(start, at));
  }
}
