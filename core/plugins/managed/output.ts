import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import type { Logger } from "pino";
import type { Stdio } from "#core/containerd";
import { settlesWithin } from "#core/lib/concurrency";
import { pauses } from "#core/lib/limits";
import { makeFifo, readFifo } from "#core/linux/fifo";

const MAX_LINE_LENGTH = 16 * 1024;
const KEPT_CHARACTERS = 1000;
const LAST_OUTPUT_MS = 500;

/** Copies what a plugin prints into the daemon's log. */
export class PluginOutput implements Disposable {
  readonly stdio: Stdio;
  readonly #fifos: Socket[] = [];
  readonly #copied: Promise<void>[] = [];
  #recent = "";

  constructor(folder: string, log: Logger) {
    const stdio = { stdout: join(folder, "stdout"), stderr: join(folder, "stderr"), terminal: false };
    this.stdio = stdio;
    for (const stream of ["stdout", "stderr"] as const) {
      if (!existsSync(stdio[stream])) makeFifo(stdio[stream]);
      const fifo = readFifo(stdio[stream]).setEncoding("utf8");
      this.#fifos.push(fifo);
      // Reading fails when the FIFO is closed early, and there is then nothing more to copy.
      this.#copied.push(this.#copy(fifo, (line) => log.info({ stream }, line)).catch(() => {}));
    }
  }

  /** After the process has exited: the end of what it printed, which tends to say why. */
  async tail(): Promise<string> {
    await settlesWithin(Promise.all(this.#copied), LAST_OUTPUT_MS);
    return this.#recent.trim();
  }

  [Symbol.dispose](): void {
    for (const fifo of this.#fifos) fifo.destroy();
  }

  async #copy(fifo: AsyncIterable<string>, write: (line: string) => void): Promise<void> {
    const pause = pauses();
    let unfinished = "";
    for await (const text of fifo) {
      this.#recent = (this.#recent + text).slice(-KEPT_CHARACTERS);
      const lines = (unfinished + text).split("\n");
      unfinished = (lines.at(-1)?.length ?? 0) < MAX_LINE_LENGTH ? (lines.pop() ?? "") : "";
      for (const line of lines.filter(Boolean)) {
        write(line);
        await pause();
      }
    }
    if (unfinished) write(unfinished);
  }
}
