import { closeSync, constants, fstatSync, openSync } from "node:fs";
import { mkdir, open, statfs } from "node:fs/promises";
import { dirname } from "node:path";
import { Semaphore, sleepUnlessAborted } from "#core/lib/concurrency";
import { hasCode } from "#core/lib/errors";
import { wallClock } from "#core/lib/syscalls/clock";
import { tryLock } from "#core/linux/flock";
import { hasPipeEnded, spliceToFileOffThread } from "#core/linux/pipes";
import { Poller } from "#core/linux/poller";
import { isPipeEmpty } from "#core/linux/socket-queue";
import type { StandbyHandler } from "#core/linux/standby";
import { type HeldOutput, OverflowCursor, TIME_RECORD_BYTES, timesOf } from "../overflow/cursor.ts";

const MOVE_BYTES = 1024 * 1024;
/** After a move of less than this, output gathers for a moment. */
const FLOOD_BYTES = 128 * 1024;
const GATHER_MS = 10;
const RETRY_MS = 100;
const TIME_RESOLUTION_NS = 100_000_000n;
const CREATE = constants.O_WRONLY | constants.O_CREAT;

/** A disk that hangs leaves threads for the other handlers. */
const moves = new Semaphore(() => 2);

/** Empties containers' FIFOs into overflow files, until their writers have left. */
export const saveOutput: StandbyHandler = async (entries, stop) => {
  const savers = entries.flatMap(({ descriptors, description }) => {
    const { fifos, overflowFolder } = description as HeldOutput;
    return descriptors.map((fd, index) => new FifoSaver(fd, fifos[index] ?? "", overflowFolder));
  });
  const stopped = new Promise((resolve) => stop.addEventListener("abort", resolve));
  await Promise.race([stopped, Promise.all(savers.map((saver) => saver.run(stop)))]);
};

class FifoSaver {
  readonly #fd: number;
  readonly #fifo: string;
  readonly #overflowFolder: string;
  #timeRecordedAt = 0n;
  #reported = false;

  constructor(fd: number, fifo: string, overflowFolder: string) {
    this.#fd = fd;
    this.#fifo = fifo;
    this.#overflowFolder = overflowFolder;
  }

  async run(stop: AbortSignal): Promise<void> {
    const readiness = new Poller(this.#fd, "readable");
    // A FIFO without a name belongs to a run that a later daemon has finished with.
    while (!stop.aborted && fstatSync(this.#fd).nlink > 0) {
      if (!isPipeEmpty(this.#fd)) {
        const moved = await moves.run(() => this.#tryMove(stop));
        if (moved < FLOOD_BYTES) await sleepUnlessAborted(moved > 0 ? GATHER_MS : RETRY_MS, stop);
      } else if (hasPipeEnded(this.#fd)) break;
      else await readiness.wait();
    }
    readiness.close();
  }

  /** What cannot be moved stays in the FIFO, so the container waits and nothing is lost. */
  async #tryMove(stop: AbortSignal): Promise<number> {
    try {
      using cursor = stop.aborted ? undefined : this.#lockedCursor();
      return cursor ? await this.#move(cursor.file) : 0;
    } catch (error) {
      if (hasCode(error, "EAGAIN", "EEXIST") || this.#reported) return 0;
      this.#reported = true;
      console.error(`cannot save ${this.#fifo}: ${error}`);
      return 0;
    }
  }

  /** Nothing while a daemon has the FIFOs' folder locked, or another standby the cursor. */
  #lockedCursor(): OverflowCursor | undefined {
    using opened = new DisposableStack();
    if (!tryLock(opened.adopt(openSync(dirname(this.#fifo), "r"), closeSync), "shared")) return undefined;
    const cursor = OverflowCursor.find(this.#fifo) ?? OverflowCursor.create(this.#fifo, this.#overflowFolder);
    if (cursor.tryLock()) return cursor;
    opened.use(cursor);
    return undefined;
  }

  async #move(path: string): Promise<number> {
    const now = wallClock();
    await mkdir(this.#overflowFolder, { recursive: true, mode: 0o700 });
    await using file = await open(path, CREATE, 0o600);
    const { size } = await file.stat();
    const { bavail, bsize } = await statfs(path);
    // It leaves as much free as it has taken, since the log will need that.
    const room = Math.min(Math.floor((bavail * bsize - size) / 2), MOVE_BYTES);
    if (room <= 0) throw new Error("it has taken half of the disk's free space");
    if (now - this.#timeRecordedAt >= TIME_RESOLUTION_NS) await this.#recordTime(path, size, now);
    return await spliceToFileOffThread(this.#fd, file.fd, size, room);
  }

  async #recordTime(path: string, offset: number, time: bigint): Promise<void> {
    await using times = await open(timesOf(path), CREATE, 0o600);
    const { size } = await times.stat();
    const record = Buffer.from(BigUint64Array.of(BigInt(offset), time).buffer);
    await times.write(record, { position: size - (size % TIME_RECORD_BYTES) });
    this.#timeRecordedAt = time;
  }
}
