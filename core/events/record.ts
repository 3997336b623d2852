import type { EngineEvent } from "./contract.ts";

export interface StampedEvent extends Required<EngineEvent> {
  /** Nanoseconds since the epoch. No two events share one. */
  time: bigint;
}

/** A line of the journal. The time is a string, since JSON's numbers cannot hold it. */
export function encodeEvent(event: StampedEvent): Buffer {
  return Buffer.from(`${JSON.stringify({ ...event, time: `${event.time}` })}\n`);
}

/** Gives nothing for a damaged line. */
export function decodeEvent(line: Buffer): StampedEvent | undefined {
  try {
    const stored: Required<EngineEvent> & { time: string } = JSON.parse(line.toString());
    return { ...stored, time: BigInt(stored.time) };
  } catch {
    return undefined;
  }
}
