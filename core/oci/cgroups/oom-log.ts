import { constants, openSync, readSync } from "node:fs";
import { hasCode } from "#core/lib/errors";
import { libcCall } from "#core/lib/syscalls/libc";

const SEEK_END = 2;
const MAX_REMEMBERED = 1024;
const LONGEST_RECORD = 8192;
/** A priority below 8 marks the kernel's own records, which no program can write. */
const KILL = /^[0-7],[^;]*;oom-kill:.*?,task_memcg=[^,]*?\/docker-([^/,]+)\.scope/;

const seek = libcCall<[number, number, number]>("long lseek(int, long, int)");

/**
 * The OOM kills in the kernel's log. systemd removes a cgroup the moment that it is empty, often before anyone has read
 * from it why its last process died. The log is read only when asked, from where the last reading ended.
 */
export class OomLog {
  readonly #fd: number;
  readonly #record = Buffer.alloc(LONGEST_RECORD);
  readonly #victims = new Set<string>();

  private constructor(fd: number) {
    this.#fd = fd;
  }

  /** Undefined where the daemon may not read the log. */
  static open(): OomLog | undefined {
    try {
      const fd = openSync("/dev/kmsg", constants.O_RDONLY | constants.O_NONBLOCK);
      seek(fd, 0, SEEK_END);
      return new OomLog(fd);
    } catch {
      // The cgroup's own counter then has to do.
      return undefined;
    }
  }

  /** Whether a process of this container was killed since this was last asked. */
  take(id: string): boolean {
    for (let record = this.#next(); record !== undefined; record = this.#next()) {
      const victim = KILL.exec(record)?.[1];
      if (victim) this.#victims.add(victim);
      const [oldest = ""] = this.#victims;
      if (this.#victims.size > MAX_REMEMBERED) this.#victims.delete(oldest);
    }
    return this.#victims.delete(id);
  }

  #next(): string | undefined {
    try {
      return this.#record.toString("latin1", 0, readSync(this.#fd, this.#record)) || undefined;
    } catch (error) {
      // Records were overwritten, and the next read gives the oldest that is left.
      return hasCode(error, "EPIPE") ? "" : undefined;
    }
  }
}
