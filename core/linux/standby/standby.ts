import type { ChildProcess } from "node:child_process";
import { closeSync, mkdirSync, rmSync } from "node:fs";
import type { Logger } from "pino";
import { messageOf } from "#core/lib/errors";
import { copyDescriptorOf } from "../pidfd.ts";
import type { DescriptorStore, HeldEntry } from "./contract.ts";
import { DescriptorQueue, type QueuedMessage } from "./descriptor-queue.ts";
import { encodeEntry, idOf, packed, readEntries } from "./entries.ts";
import { dismissHolder, type Holder, isAlive, listHolders, QUEUE_FD, startHolder } from "./holders.ts";

const MAX_LOOSE_MESSAGES = 64;
const RESPAWN_DELAY_MS = 1000;
const MAX_REPORT_LENGTH = 4096;

export interface StandbyOptions {
  /** In the exec root, and for nothing else. */
  folder: string;
  /** Runs a program that calls `serveStandby`. */
  command: readonly string[];
  log: Logger;
}

/**
 * Keeps descriptors for the standby process and the next daemon. They lie unread in a socket's queue, which an idle
 * shell holds. Each daemon begins with a copy of all that the one before it held, so the newest queue is always whole.
 */
export class Standby implements DescriptorStore {
  readonly #options: StandbyOptions;
  readonly #queue = new DescriptorQueue();
  readonly #held = new Map<string, QueuedMessage>();
  #inherited = new Map<string, HeldEntry>();
  #earlier: Holder[];
  #running: [ChildProcess, Holder] | undefined;
  #looseMessages = 0;
  #sealed = false;
  #closed = false;

  static async open(options: StandbyOptions): Promise<Standby> {
    const standby = new Standby(options);
    await standby.#inherit();
    return standby;
  }

  private constructor(options: StandbyOptions) {
    mkdirSync(options.folder, { recursive: true, mode: 0o700 });
    this.#options = options;
    this.#earlier = listHolders(options.folder);
  }

  hold(...entries: HeldEntry[]): void {
    this.#attempt(() => {
      const added = new Map(entries.map((entry) => [idOf(entry.kind, entry.key), encodeEntry(entry)]));
      let replacesDescriptors = false;
      for (const [id, message] of added) {
        // Start-up replaces many, and the earlier standby has those open anyway.
        const replaced = this.#inherited.has(id) ? undefined : this.#held.get(id);
        if (replaced?.descriptors.some((fd) => !message.descriptors.includes(fd))) replacesDescriptors = true;
        this.#held.set(id, message);
        this.#closeInherited(id);
      }
      const isRepackDue = replacesDescriptors || ++this.#looseMessages > MAX_LOOSE_MESSAGES;
      if (isRepackDue && !this.#sealed) this.#repack();
      else for (const message of packed(added.values())) this.#queue.push(message);
      if (this.#held.size > 0) this.#running ??= this.#startHolder();
    });
  }

  release(kind: string, ...keys: string[]): void {
    this.#release(keys.map((key) => idOf(kind, key)));
  }

  take(kind: string, key: string): HeldEntry | undefined {
    const entry = this.#inherited.get(idOf(kind, key));
    this.#inherited.delete(idOf(kind, key));
    return entry;
  }

  /** At the end of start-up: closes what nobody took, and ends the earlier standby. */
  async finishTakeover(): Promise<void> {
    this.#release([...this.#inherited.keys()]);
    if (this.#looseMessages > 0) this.#attempt(() => this.#repack());
    for (const report of await Promise.all(this.#earlier.splice(0).map(dismissHolder))) {
      if (report) this.#options.log.warn(`the standby reported: ${report.slice(0, MAX_REPORT_LENGTH)}`);
    }
  }

  /** During shutdown: from here on descriptors may be closed while they are held, so nothing leaves the queue. */
  seal(): void {
    this.#sealed = true;
  }

  /** Starts the standby if anything is still held, and otherwise leaves no process behind. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#queue.close();
    if (!this.#running) return;
    const [shell, holder] = this.#running;
    if (this.#held.size === 0) await dismissHolder(holder);
    shell.stdin?.destroy();
  }

  async #inherit(): Promise<void> {
    try {
      for (const holder of this.#earlier.toReversed()) {
        if (!(await isAlive(holder))) continue;
        using copied = new DisposableStack();
        const queue = copied.adopt(copyDescriptorOf(holder.pid, QUEUE_FD), closeSync);
        const entries = await readEntries(this.#options.folder, queue);
        this.hold(...entries.values());
        this.#inherited = entries;
        return;
      }
    } catch (error) {
      this.#options.log.warn(`cannot take sockets over from the standby, so they are opened anew: ${messageOf(error)}`);
      await this.finishTakeover();
    }
  }

  #release(ids: readonly string[]): void {
    for (const id of ids) this.#closeInherited(id);
    if (ids.filter((id) => this.#held.delete(id)).length > 0) this.#attempt(() => this.#repack());
  }

  #closeInherited(id: string): void {
    for (const fd of this.#inherited.get(id)?.descriptors ?? []) closeSync(fd);
    this.#inherited.delete(id);
  }

  /** New messages go in before old ones go out, so that nothing is ever unheld. */
  #repack(): void {
    if (this.#sealed) return;
    const old = this.#queue.length;
    for (const message of packed(this.#held.values())) this.#queue.push(message);
    for (let dropped = 0; dropped < old; dropped++) this.#queue.shift();
    this.#looseMessages = 0;
  }

  #startHolder(): [ChildProcess, Holder] {
    const [shell, holder] = startHolder(this.#options.folder, this.#queue.holder, this.#options.command);
    shell.on("error", (error) => this.#warn(error));
    shell.on("close", () => {
      if (this.#closed) return;
      rmSync(holder.record, { force: true });
      this.#running = undefined;
      setTimeout(() => this.hold(), RESPAWN_DELAY_MS).unref();
    });
    shell.unref();
    return [shell, holder];
  }

  #attempt(step: () => void): void {
    try {
      if (!this.#closed) step();
    } catch (error) {
      this.#warn(error);
    }
  }

  #warn(error: unknown): void {
    this.#options.log.warn(`containers may be cut off while the daemon is down: ${messageOf(error)}`);
  }
}
