import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, constants, openSync, readdirSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import { ignoreCodes, messageOf } from "#core/lib/errors";
import { DescriptorQueue, MAX_DESCRIPTORS } from "#core/linux/descriptor-queue";
import { makeFifo } from "#core/linux/fifo";

/** The start of each holder's FIFO's name. A daemon finds an earlier release's holders by it, so it cannot change. */
export const HOLDER_PREFIX = "keeper-";
/** Far fewer than a socket's queue holds. */
const MAX_LOOSE_MESSAGES = 64;
const RESPAWN_DELAY_MS = 1000;

/**
 * Keeps FIFOs open while no daemon runs. The kernel drops a FIFO's contents when its last holder leaves, and the shim
 * leaves when the container exits.
 *
 * The FIFOs lie unread in a socket's queue, and one idle shell holds that socket. The shell exits when it reads a line
 * from a FIFO of its own, so a later daemon can dismiss it without trusting a pid.
 */
export class FifoHolder {
  readonly #folder: string;
  readonly #name = `${HOLDER_PREFIX}${Date.now()}-${process.pid}`;
  readonly #log: Logger;
  readonly #kept = new Set<number>();
  #queue: DescriptorQueue | undefined;
  #shell: ChildProcess | undefined;
  #messages = 0;

  constructor(folder: string, log: Logger) {
    this.#folder = folder;
    this.#log = log;
  }

  keep(descriptors: readonly number[]): void {
    for (const fd of descriptors) this.#kept.add(fd);
    this.#attempt((queue) => {
      if (this.#messages >= MAX_LOOSE_MESSAGES + this.#kept.size / MAX_DESCRIPTORS) this.#repack(queue);
      else this.#send(queue, descriptors);
      this.#shell ??= this.#startShell(queue);
    });
  }

  /** Comes before the descriptor is closed. Its FIFO stays in the queue, empty, until the next repacking. */
  forget(fd: number): void {
    this.#kept.delete(fd);
    if (this.#kept.size === 0) this.#attempt((queue) => this.#repack(queue));
  }

  /** Once this daemon keeps everything that it needs. */
  stopEarlier(): void {
    for (const name of readdirSync(this.#folder)) {
      if (name.startsWith(HOLDER_PREFIX) && name !== this.#name) this.#stop(name);
    }
  }

  /** The shell stays if there are containers that outlive the daemon. */
  close(): void {
    if (this.#kept.size === 0) this.#stop(this.#name);
  }

  /** Containers run well enough without a holder, so its failure is not theirs. */
  #attempt(step: (queue: DescriptorQueue) => void): void {
    try {
      this.#queue ??= new DescriptorQueue();
      step(this.#queue);
    } catch (error) {
      this.#warn(error);
    }
  }

  #warn(error: unknown): void {
    this.#log.warn(`a container that exits while the daemon is down may lose output: ${messageOf(error)}`);
  }

  #send(queue: DescriptorQueue, descriptors: readonly number[]): void {
    for (let at = 0; at < descriptors.length; at += MAX_DESCRIPTORS) {
      queue.push(descriptors.slice(at, at + MAX_DESCRIPTORS));
      this.#messages++;
    }
  }

  /** New messages go in before old ones go out, so that nothing is ever unkept. */
  #repack(queue: DescriptorQueue): void {
    const old = this.#messages;
    this.#send(queue, [...this.#kept]);
    for (let dropped = 0; dropped < old; dropped++, this.#messages--) queue.shift();
  }

  #startShell(queue: DescriptorQueue): ChildProcess {
    const path = join(this.#folder, this.#name);
    rmSync(path, { force: true });
    makeFifo(path);
    const control = openSync(path, constants.O_RDWR);
    try {
      const stdio = [control, "ignore" as const, "ignore" as const, queue.holder];
      const shell = spawn("/bin/sh", ["-c", "read _", "davit-log-keeper"], {
        stdio,
        cwd: "/",
        env: {},
        detached: true,
      });
      shell.on("error", (error) => this.#warn(error)).on("close", () => this.#respawnLater());
      shell.unref();
      return shell;
    } finally {
      closeSync(control);
    }
  }

  #respawnLater(): void {
    this.#shell = undefined;
    setTimeout(() => this.#kept.size > 0 && this.keep([]), RESPAWN_DELAY_MS).unref();
  }

  #stop(name: string): void {
    const path = join(this.#folder, name);
    try {
      const control = openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
      writeSync(control, "\n");
      closeSync(control);
    } catch (error) {
      ignoreCodes("ENXIO", "ENOENT")(error);
    }
    rmSync(path, { force: true });
  }
}
