import { chownSync, closeSync, constants, mkdirSync, openSync, rmSync, statSync } from "node:fs";
import { Socket } from "node:net";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ignoreCodes } from "#core/lib/errors";
import { makeFifo } from "#core/linux/fifo";
import { isPipeEmpty } from "#core/linux/socket-queue";

const POLL_MS = 5;
const WRITE = constants.O_WRONLY | constants.O_NONBLOCK;

/** A FIFO to a log plugin. It is open for writing alone, so that writes fail once the plugin has gone. */
export class LogPipe {
  readonly #path: string;
  readonly #fd: number;
  readonly #socket: Socket;

  constructor(path: string) {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    makeFifo(path);
    const { uid, gid } = statSync(dirname(path));
    chownSync(path, uid, gid);
    // The kernel lets a writer in only while there is a reader.
    const reader = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      this.#fd = openSync(path, WRITE);
    } finally {
      closeSync(reader);
    }
    this.#path = path;
    // Each write hears of its own failure.
    this.#socket = new Socket({ fd: this.#fd, readable: false, writable: true }).on("error", () => {});
  }

  /** Whether the plugin opens its end in time. */
  isOpenedWithin(milliseconds: number): Promise<boolean> {
    return holdsWithin(milliseconds, () => this.#hasReader());
  }

  /** Resolves once the bytes are in the kernel, where they outlast the daemon. */
  write(bytes: Buffer): Promise<void> {
    return new Promise((resolve, reject) => this.#socket.write(bytes, (error) => (error ? reject(error) : resolve())));
  }

  /** Waits until the plugin has taken everything, since many stop reading when they are told that logging is over. */
  async drain(milliseconds: number): Promise<void> {
    await holdsWithin(milliseconds, () => {
      if (this.#socket.destroyed || !this.#hasReader()) return true;
      return isPipeEmpty(this.#fd) && this.#socket.writableLength === 0;
    });
  }

  /** The plugin reads what is left, and then the end. */
  end(): void {
    this.#socket.destroy();
  }

  remove(): void {
    rmSync(this.#path, { force: true });
  }

  #hasReader(): boolean {
    try {
      closeSync(openSync(this.#path, WRITE));
      return true;
    } catch (error) {
      return ignoreCodes("ENXIO", "ENOENT")(error) ?? false;
    }
  }
}

async function holdsWithin(milliseconds: number, condition: () => boolean): Promise<boolean> {
  for (const giveUpAt = performance.now() + milliseconds; !condition(); await sleep(POLL_MS)) {
    if (performance.now() > giveUpAt) return false;
  }
  return true;
}
