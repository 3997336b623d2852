import { StringDecoder } from "node:string_decoder";
import type { ProgressMessage } from "#core/api/common";
import type { Dockerfile, FromInstruction, Instruction, Stage } from "#core/builder/dockerfile";
import { shortId } from "#core/lib/ids";
import type { BuildProgress, StepProgress } from "../progress.ts";
import { ProgressQueue } from "../progress-queue.ts";

/** Messages that a stage may hold back before its processes have to wait for earlier stages. */
const MAX_BUFFERED = 1024;

interface StageBuffer {
  messages: ProgressMessage[];
  ended: boolean;
  flushed: PromiseWithResolvers<void>;
}

/** dockerd's `Step 1/5` stream. It has no way to tell stages apart, so they run together but are shown one after another. */
export class ClassicDisplay implements BuildProgress {
  readonly queue: ProgressQueue<ProgressMessage>;
  readonly #buffers = new Map<number, StageBuffer>();
  #numbers = new Map<FromInstruction | Instruction, number>();

  #pendingWarning: string | undefined;

  /** `wantsContainers`: the client has asked that the containers of steps be kept. */
  constructor(signal: AbortSignal, { wantsContainers = false } = {}) {
    if (wantsContainers) this.#pendingWarning = "rm=false keeps nothing: this builder's steps are not containers";
    this.queue = new ProgressQueue(signal);
  }

  task(): StepProgress {
    return this.#stepProgress(
      (message) => this.queue.push(message),
      () => this.queue.drained(),
    );
  }

  planned({ globalArgs, stages }: Dockerfile, target: Stage): void {
    const steps = stages.slice(0, target.index + 1).flatMap(({ from, instructions }) => [from, ...instructions]);
    this.#numbers = new Map([...globalArgs, ...steps].map((instruction, index) => [instruction, index + 1]));
    for (const instruction of globalArgs) for (const message of this.#heading(instruction)) this.queue.push(message);
  }

  step({ index }: Stage, instruction: FromInstruction | Instruction): StepProgress {
    const buffer = this.#bufferOf(index);
    const send = (message: ProgressMessage) => {
      buffer.messages.push(message);
      this.#flush();
    };
    this.#heading(instruction).forEach(send);
    return this.#stepProgress(send, async () => {
      if (buffer.messages.length >= MAX_BUFFERED) await buffer.flushed.promise;
      await this.queue.drained();
    });
  }

  stageStarted({ index }: Stage): void {
    this.#bufferOf(index);
  }

  baseIsAtHand(): void {}

  stageSaved({ index }: Stage, imageId: string): void {
    this.#bufferOf(index).messages.push({ aux: { ID: imageId } });
  }

  stageEnded({ index }: Stage): void {
    this.#bufferOf(index).ended = true;
    this.#flush();
  }

  #bufferOf(index: number): StageBuffer {
    const buffer = this.#buffers.get(index) ?? { messages: [], ended: false, flushed: Promise.withResolvers() };
    this.#buffers.set(index, buffer);
    return buffer;
  }

  /** Stages depend only on earlier ones, so the first that is under way can always go on. */
  #flush(): void {
    for (const [index, buffer] of [...this.#buffers].sort(([one], [other]) => one - other)) {
      for (const message of buffer.messages.splice(0)) this.queue.push(message);
      buffer.flushed.resolve();
      if (!buffer.ended) return;
      this.#buffers.delete(index);
    }
  }

  #heading(instruction: FromInstruction | Instruction): ProgressMessage[] {
    const number = this.#numbers.get(instruction);
    const title = number ? `Step ${number}/${this.#numbers.size}` : "# Executing build trigger";
    return [{ stream: `${title} : ${instruction.text}` }, { stream: "\n" }];
  }

  #stepProgress(send: (message: ProgressMessage) => void, drained: () => Promise<void>): StepProgress {
    const warn = (text: string) => send({ stream: `[Warning] ${text}\n` });
    const decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() };
    return {
      cached: () => send({ stream: " ---> Using cache\n" }),
      running: (id) => {
        if (this.#pendingWarning) warn(this.#pendingWarning);
        this.#pendingWarning = undefined;
        send({ stream: ` ---> Running in ${shortId(id)}\n` });
      },
      output(stream, data) {
        const text = decoders[stream].write(data);
        if (text) send({ stream: stream === "stderr" ? `\x1b[91m${text}\x1b[0m` : text });
        return drained();
      },
      warn,
      pulling: send,
      activity() {},
      done(resultId) {
        if (resultId !== undefined) send({ stream: ` ---> ${shortId(resultId)}\n` });
      },
      failed() {},
    };
  }
}
