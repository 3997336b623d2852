import { existsSync, rmSync } from "node:fs";
import type { Socket } from "node:net";
import type { Process } from "#core/containerd";
import { makeFifo, writeFifo } from "#core/linux/fifo";

/** A process's standard input: a FIFO that the shim reads. */
export class StdinFifo {
  readonly path: string;
  readonly #pipe: Socket;

  /** Opens the FIFO that an earlier daemon left, or makes one. */
  constructor(path: string) {
    if (!existsSync(path)) makeFifo(path);
    this.path = path;
    // Input that no process is left to read is dropped.
    this.#pipe = writeFifo(path).on("error", () => this.#pipe.destroy());
  }

  /** Resolves when the bytes are in the FIFO, or when the process is gone and they are dropped. */
  write(bytes: Uint8Array): Promise<void> {
    return new Promise((resolve) => this.#pipe.write(bytes, () => resolve()));
  }

  /** Lets the process see the end of its input, after what was written. */
  async end(process: Process): Promise<void> {
    await this.write(new Uint8Array());
    if (this.#pipe.destroyed) return;
    // It fails only when the process has exited, and then there is nobody left to tell.
    await process.closeStdin().catch(() => {});
    this.#pipe.destroy();
  }

  [Symbol.dispose](): void {
    this.#pipe.destroy();
    rmSync(this.path, { force: true });
  }
}
