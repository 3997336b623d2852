import { open, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ignoreCodes } from "#core/lib/errors";
import { onDisk } from "#core/lib/journal";
import type { Spool } from "../capture/spool.ts";
import { OverflowCursor, TIME_RECORD_BYTES, timesOf } from "./cursor.ts";

const LOCK_RETRY_MS = 5;
const TIMES_CHUNK_BYTES = 1024 * TIME_RECORD_BYTES;

/** Reads what the standby saved of one stream, a piece at a time. A daemon that is killed meanwhile loses nothing. */
export class OverflowReader {
  readonly #cursor: OverflowCursor;
  #position: number;

  static find(fifo: string): OverflowReader | undefined {
    const cursor = OverflowCursor.find(fifo);
    return cursor && new OverflowReader(cursor);
  }

  private constructor(cursor: OverflowCursor) {
    this.#cursor = cursor;
    this.#position = cursor.position;
  }

  /** No byte in it was read earlier. */
  get time(): bigint {
    return this.#cursor.createdAt;
  }

  /** Settles a move that a crash interrupted. Comes before anything is released from the spool. */
  recover(spool: Spool): void {
    const { spoolEnd } = this.#cursor;
    if (spoolEnd > 0) this.#position += Math.max(spool.end - spoolEnd, 0);
    this.#cursor.write(this.#position);
  }

  /** Yields each piece once the spool has it, with the time at which the standby read it. */
  async *moveInto(spool: Spool, most: () => number): AsyncGenerator<{ bytes: Buffer; time: bigint }> {
    const { file } = this.#cursor;
    // The standby may be in the middle of its last write.
    while (!this.#cursor.tryLock()) await sleep(LOCK_RETRY_MS);
    const periods = periodsOf(timesOf(file), this.time);
    try {
      let period = (await periods.next()).value;
      for await (let chunk of chunksOf(file, this.#position, most)) {
        while (chunk.length > 0) {
          while (period && period.end <= this.#position) period = (await periods.next()).value;
          const bytes = chunk.subarray(0, (period?.end ?? Infinity) - this.#position);
          chunk = chunk.subarray(bytes.length);
          this.#cursor.write(this.#position, spool.end);
          spool.put(bytes);
          this.#position += bytes.length;
          this.#cursor.write(this.#position);
          yield { bytes, time: period?.time ?? this.time };
        }
      }
    } finally {
      await periods.return(undefined);
    }
  }

  remove(): void {
    using cursor = this.#cursor;
    cursor.remove();
    // What stays is swept at a later start-up.
    for (const path of [cursor.file, timesOf(cursor.file)]) removeFile(path).catch(() => {});
  }
}

/** Deletes the overflow files of runs that were not resumed. */
export async function sweepOverflows(folder: string, isInUse: (name: string) => boolean): Promise<void> {
  const names = await onDisk("read", folder, () => readdir(folder)).catch(ignoreCodes("ENOENT"));
  for (const name of names ?? []) if (!isInUse(name)) await removeFile(join(folder, name));
}

const removeFile = (path: string) => onDisk("close", path, () => rm(path, { force: true }));

/** For each stretch of the overflow file: where it ends, and when it was read. */
async function* periodsOf(path: string, start: bigint): AsyncGenerator<{ end: number; time: bigint }, undefined> {
  let time = start;
  for await (const records of chunksOf(path, 0, () => TIMES_CHUNK_BYTES)) {
    for (let at = 0; at + TIME_RECORD_BYTES <= records.length; at += TIME_RECORD_BYTES) {
      yield { end: Number(records.readBigUInt64LE(at)), time };
      time = records.readBigUInt64LE(at + 8);
    }
  }
  yield { end: Infinity, time };
}

/** Nothing for a file that the standby found no room for. */
async function* chunksOf(path: string, from: number, most: () => number): AsyncGenerator<Buffer> {
  const file = await onDisk("read", path, () => open(path)).catch(ignoreCodes("ENOENT"));
  if (!file) return;
  try {
    for (let position = from; ; ) {
      const buffer = Buffer.allocUnsafe(most());
      const { bytesRead } = await onDisk("read", path, () => file.read(buffer, { position }));
      if (bytesRead === 0) return;
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await onDisk("read", path, () => file.close());
  }
}
