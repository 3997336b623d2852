import * as z from "zod";
import { parseRecord } from "#core/store";
import { type EngineEvent, EVENT_TYPES } from "./contract.ts";

export interface StampedEvent extends Required<EngineEvent> {
  /** Nanoseconds since the epoch. No two events share one. */
  time: bigint;
}

const StoredEvent = z.object({
  time: z.string().regex(/^\d+$/),
  type: z.enum(EVENT_TYPES),
  action: z.string(),
  id: z.string(),
  attributes: z.record(z.string(), z.string()),
  scope: z.enum(["local", "swarm"]),
});

/** A line of the journal. The time is a string, since JSON's numbers cannot hold it. */
export function encodeEvent(event: StampedEvent): Buffer {
  return Buffer.from(`${JSON.stringify({ ...event, time: `${event.time}` })}\n`);
}

/** Gives nothing for a damaged line. */
export function decodeEvent(line: Buffer): StampedEvent | undefined {
  try {
    const stored = parseRecord(line.toString(), StoredEvent);
    return { ...stored, time: BigInt(stored.time) };
  } catch {
    // A power cut tears the last line, and every replay would report it again.
    return undefined;
  }
}
