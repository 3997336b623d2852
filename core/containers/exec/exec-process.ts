import { rmSync } from "node:fs";
import { join } from "node:path";
import type { AddedProcess, Task } from "#core/containerd";
import { settlesWithin } from "#core/lib/concurrency";
import { makeFifo, readFifo } from "#core/linux/fifo";
import type { OutputListener, OutputStream } from "#core/logs";
import type { Isolation } from "#core/oci";
import type { ContainerDeps } from "../deps.ts";
import { StdinFifo } from "../stdin-fifo.ts";

/** How long output is awaited after the exit, in case a child in the background holds it open. */
const LAST_OUTPUT_MS = 2000;
/** More than every pipe between the process and us can hold. */
const MAX_BYTES_AFTER_EXIT = 4 * 1024 * 1024;

type ExecRequest = Parameters<Isolation["execProcess"]>[0];

export interface ExecLaunch extends ExecRequest {
  id: string;
  task: Task;
  hasInput: boolean;
  /** Absent when nobody reads it. */
  output?: OutputListener;
}

export interface StartedExec {
  process: AddedProcess;
  input?: StdinFifo;
  /** Resolves with the exit code once the last output has been passed on. */
  finished: Promise<number>;
}

type Deps = Pick<ContainerDeps, "isolation" | "runFolder" | "log">;

/** Starts one more process in a running container. On failure nothing is left of it. */
export async function startExec({ isolation, runFolder, log }: Deps, launch: ExecLaunch): Promise<StartedExec> {
  const { id, task, output } = launch;
  const { terminal } = launch.process;
  const spec = await isolation.execProcess(launch);

  using opened = new DisposableStack();
  const input = launch.hasInput ? opened.use(new StdinFifo(join(runFolder, `${id}.stdin`))) : undefined;
  // Without FIFOs a detached process writes to /dev/null, and so never depends on this daemon staying alive.
  const streams: OutputStream[] = terminal ? ["stdout"] : output || input ? ["stdout", "stderr"] : [];
  const readers = streams.map((stream) =>
    opened.use(new OutputReader(join(runFolder, `${id}.${stream}`), stream, output)),
  );
  // The shim's own stand-in for a missing stream is opened only for reading, so that every write would fail.
  const [stdout = "/dev/null", stderr = terminal ? undefined : "/dev/null"] = readers.map(({ path }) => path);

  const stdio = isolation.execStdio(launch.hostConfig, spec, { stdin: input?.path, stdout, stderr, terminal });
  const process = await task.exec(id, spec, stdio);
  const forget = () =>
    process.delete().catch((error: unknown) => log.debug({ id, err: error }, "cannot delete an exec"));
  await process.start().catch(async (error: unknown) => {
    await forget();
    throw error;
  });

  const kept = opened.move();
  const finished = process.exited.then(async ({ code }) => {
    await settlesWithin(Promise.all(readers.map((reader) => reader.drain())), LAST_OUTPUT_MS);
    kept.dispose();
    void forget();
    return code;
  });
  return { process, input, finished };
}

class OutputReader {
  readonly path: string;
  readonly #pipe;
  readonly #closed: Promise<unknown>;
  #allowance = 0;

  constructor(path: string, stream: OutputStream, listener: OutputListener | undefined) {
    makeFifo(path);
    this.path = path;
    // A FIFO that fails has no more to give, which counts as the end of the output.
    this.#pipe = readFifo(path).on("error", () => this.#pipe.destroy());
    this.#closed = new Promise((resolve) => this.#pipe.once("end", resolve).once("close", resolve));
    this.#pipe.on("data", (chunk: Buffer) => {
      const caughtUp = listener?.(stream, chunk);
      this.#allowance -= chunk.length;
      if (!caughtUp || this.#allowance > 0) return;
      this.#pipe.pause();
      void caughtUp.then(() => this.#pipe.resume());
    });
  }

  /** Reads to the end without waiting for a slow listener, whose buffer then holds what the process left. */
  drain(): Promise<unknown> {
    this.#allowance = MAX_BYTES_AFTER_EXIT;
    this.#pipe.resume();
    return this.#closed;
  }

  [Symbol.dispose](): void {
    this.#pipe.destroy();
    rmSync(this.path, { force: true });
  }
}
