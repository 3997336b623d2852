import { StringDecoder } from "node:string_decoder";
import type { ProgressMessage } from "#core/api/common";
import type { Dockerfile, FromInstruction, Instruction, Stage } from "#core/builder/dockerfile";
import { shortId } from "#core/lib/ids";
import type { Progress, StepProgress } from "../progress.ts";
import { Outbox } from "../progress-queue.ts";

/** Messages that a stage may hold back before its processes have to wait for its turn. */
const MAX_HELD = 1024;

interface Lane {
  held: ProgressMessage[];
  ended: boolean;
  turn: PromiseWithResolvers<void>;
}

/** dockerd's `Step 1/5` stream. It has no way to tell stages apart, so they run together but speak in turn. */
export class ClassicDisplay implements Progress {
  readonly outbox: Outbox<ProgressMessage>;
  readonly #lanes = new Map<number, Lane>();
  #numbers = new Map<object, number>();

  constructor(signal: AbortSignal) {
    this.outbox = new Outbox(signal);
  }

  task(): StepProgress {
    return this.#stepProgress(
      (message) => this.outbox.push(message),
      () => this.outbox.room(),
    );
  }

  planned({ globalArgs, stages }: Dockerfile, target: Stage): void {
    const steps = stages.slice(0, target.index + 1).flatMap(({ from, instructions }) => [from, ...instructions]);
    this.#numbers = new Map([...globalArgs, ...steps].map((instruction, index) => [instruction, index + 1]));
    for (const instruction of globalArgs) for (const message of this.#heading(instruction)) this.outbox.push(message);
  }

  step({ index }: Stage, instruction: FromInstruction | Instruction): StepProgress {
    const lane = this.#laneOf(index);
    const send = (message: ProgressMessage) => {
      lane.held.push(message);
      this.#release();
    };
    this.#heading(instruction).forEach(send);
    return this.#stepProgress(send, async () => {
      if (lane.held.length >= MAX_HELD) await lane.turn.promise;
      await this.outbox.room();
    });
  }

  stageStarted({ index }: Stage): void {
    this.#laneOf(index);
  }

  stageEnded({ index }: Stage): void {
    this.#laneOf(index).ended = true;
    this.#release();
  }

  #laneOf(index: number): Lane {
    const lane = this.#lanes.get(index) ?? { held: [], ended: false, turn: Promise.withResolvers() };
    this.#lanes.set(index, lane);
    return lane;
  }

  /** Stages depend only on earlier ones, so the first that is under way can always go on. */
  #release(): void {
    for (const [index, lane] of [...this.#lanes].sort(([one], [other]) => one - other)) {
      for (const message of lane.held.splice(0)) this.outbox.push(message);
      lane.turn.resolve();
      if (!lane.ended) return;
      this.#lanes.delete(index);
    }
  }

  #heading(instruction: FromInstruction | Instruction): ProgressMessage[] {
    const number = this.#numbers.get(instruction);
    const title = number ? `Step ${number}/${this.#numbers.size}` : "# Executing build trigger";
    return [{ stream: `${title} : ${instruction.text}` }, { stream: "\n" }];
  }

  #stepProgress(send: (message: ProgressMessage) => void, room: () => Promise<void>): StepProgress {
    const decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() };
    return {
      cached: () => send({ stream: " ---> Using cache\n" }),
      running: (id) => send({ stream: ` ---> Running in ${shortId(id)}\n` }),
      output(stream, data) {
        const text = decoders[stream].write(data);
        if (text) send({ stream: stream === "stderr" ? `\x1b[91m${text}\x1b[0m` : text });
        return room();
      },
      warn: (text) => send({ stream: `[Warning] ${text}\n` }),
      pulling: send,
      activity() {},
      done(resultId) {
        if (resultId !== undefined) send({ stream: ` ---> ${shortId(resultId)}\n` });
      },
      failed() {},
    };
  }
}
