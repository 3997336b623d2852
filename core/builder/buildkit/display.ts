import { randomBytes } from "node:crypto";
import type { DescMessage, Message, MessageInitShape } from "@bufbuild/protobuf";
import { type Timestamp, timestampNow } from "@bufbuild/protobuf/wkt";
import type { Dockerfile, FromInstruction, Instruction, Stage } from "#core/builder/dockerfile";
import { messageOf } from "#core/lib/errors";
import type { ActivitySchema, OutputSchema, VertexSchema, WarningSchema } from "#generated/proto/buildkit/control_pb";
import type { BuildProgress, StepProgress } from "../progress.ts";
import { ProgressQueue } from "../progress-queue.ts";

type Fields<Schema extends DescMessage> = Exclude<MessageInitShape<Schema>, Message>;

export interface StatusUpdate {
  vertexes?: Fields<typeof VertexSchema>[];
  activities?: Fields<typeof ActivitySchema>[];
  outputs?: Fields<typeof OutputSchema>[];
  warnings?: Fields<typeof WarningSchema>[];
}

const ACTIVITY_INTERVAL_MS = 100;
/** BuildKit shows only the instructions that can change files. */
const changesFiles = ({ keyword }: { keyword: string }) => ["FROM", "RUN", "COPY", "ADD", "WORKDIR"].includes(keyword);

/** Feeds buildx's own progress display. */
export class BuildKitDisplay implements BuildProgress {
  readonly queue: ProgressQueue<StatusUpdate>;
  readonly #log?: { add(update: StatusUpdate): void };
  readonly #hiddenFroms = new Set<FromInstruction | Instruction>();
  #namesStages = false;
  #isClaimed = false;

  constructor(signal: AbortSignal, log?: { add(update: StatusUpdate): void }) {
    this.queue = new ProgressQueue(signal);
    this.#log = log;
  }

  /** True for the first caller only, since updates can be read once. */
  claim(): boolean {
    const isFirst = !this.#isClaimed;
    this.#isClaimed = true;
    return isFirst;
  }

  push(update: StatusUpdate): void {
    this.queue.push(update);
    this.#log?.add(update);
  }

  /** What has happened since the last one, as one message each time. */
  async *updates(): AsyncGenerator<StatusUpdate> {
    for await (const batch of this.queue.batches()) {
      yield {
        vertexes: batch.flatMap(({ vertexes = [] }) => vertexes),
        activities: batch.flatMap(({ activities = [] }) => activities),
        outputs: batch.flatMap(({ outputs = [] }) => outputs),
        warnings: batch.flatMap(({ warnings = [] }) => warnings),
      };
    }
  }

  task(name: string): StepProgress {
    return new Vertex(this, name).start();
  }

  /** A task that is shown only if there are any. buildx lists them again at the end. */
  warnings(name: string, warnings: NonNullable<StatusUpdate["warnings"]>): void {
    if (warnings.length === 0) return;
    const vertex = new Vertex(this, name).start();
    this.push({ warnings: warnings.map((warning) => ({ ...warning, vertex: vertex.digest })) });
    vertex.done();
  }

  planned({ stages }: Dockerfile): void {
    this.#namesStages = stages.length > 1;
  }

  step(stage: Stage, instruction: FromInstruction | Instruction, shown: string): StepProgress {
    const isShown = (each: FromInstruction | Instruction) => changesFiles(each) && !this.#hiddenFroms.has(each);
    const steps = [stage.from, ...stage.instructions].filter(isShown);
    const position = `${steps.indexOf(instruction) + 1}`.padStart(`${steps.length}`.length);
    const unnumbered = instruction === stage.from ? "internal" : "ONBUILD";
    const place = steps.includes(instruction) ? `${position}/${steps.length}` : unnumbered;
    const prefix = this.#namesStages ? `${stage.from.name || `stage-${stage.index}`} ` : "";
    const text = shown.replace(/^\S+/, instruction.keyword);
    const vertex = new Vertex(this, `[${prefix}${place}] ${text}`);
    return isShown(instruction) ? vertex.start() : vertex;
  }

  stageStarted(): void {}

  baseIsAtHand({ from }: Stage): void {
    this.#hiddenFroms.add(from);
  }

  stageEnded(): void {}
}

/** One that was never started appears only if it fails. */
class Vertex implements StepProgress {
  readonly #display: BuildKitDisplay;
  readonly digest = `sha256:${randomBytes(32).toString("hex")}`;
  readonly #name: string;
  readonly #activities = new Map<string, { current: bigint; total: bigint; started: Timestamp; sentAt: number }>();
  #started?: Timestamp;
  #cached = false;

  constructor(display: BuildKitDisplay, name: string) {
    this.#display = display;
    this.#name = name;
  }

  start(): this {
    this.#started = timestampNow();
    this.#display.push({ vertexes: [{ digest: this.digest, name: this.#name, started: this.#started }] });
    return this;
  }

  cached(): void {
    this.#cached = true;
  }

  running(): void {}

  output(stream: "stdout" | "stderr", data: Buffer): Promise<void> {
    const output = { vertex: this.digest, at: timestampNow(), stream: stream === "stdout" ? 1n : 2n, data };
    this.#display.push({ outputs: [output] });
    return this.#display.queue.drained();
  }

  warn(text: string): void {
    void this.output("stderr", Buffer.from(`WARNING: ${text}\n`));
  }

  pulling: StepProgress["pulling"] = ({ id, status, progressDetail }) => {
    if (id && progressDetail?.current) {
      this.activity(`${status?.toLowerCase()} ${id}`, progressDetail.current, progressDetail.total);
    }
  };

  activity(id: string, bytes = 0, totalBytes = 0): void {
    const activity = this.#activities.get(id) ?? {
      current: 0n,
      total: 0n,
      started: timestampNow(),
      sentAt: Date.now(),
    };
    this.#activities.set(id, Object.assign(activity, { current: BigInt(bytes), total: BigInt(totalBytes) }));
    if (Date.now() - activity.sentAt < ACTIVITY_INTERVAL_MS) return;
    activity.sentAt = Date.now();
    this.#display.push({ activities: [{ ...activity, id, vertex: this.digest, at: timestampNow() }] });
  }

  done(): void {
    if (this.#started) this.#end("");
  }

  failed(error: unknown): void {
    this.#end(messageOf(error));
  }

  #end(error: string): void {
    const [digest, completed] = [this.digest, timestampNow()];
    const started = this.#started ?? completed;
    this.#display.push({
      activities: Array.from(this.#activities, ([id, activity]) => ({
        ...activity,
        id,
        vertex: digest,
        at: completed,
        completed,
      })),
      vertexes: [{ digest, name: this.#name, cached: this.#cached, started, completed, error }],
    });
  }
}
