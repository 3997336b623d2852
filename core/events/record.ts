import * as z from "zod";
import { parseRecord } from "#core/store";
import { type EngineEvent, EVENT_TYPES } from "./contract.ts";

export interface StampedEvent extends Required<EngineEvent> {
  /** Nanoseconds since the epoch. No two events share one. */
  time: bigint;
}

/** Below any event's. A failure to parse costs far more than this check. */
const SHORTEST_LINE_BYTES = 64;

const StoredEvent = z.object({
  time: z.string().regex(/^\d{1,30}$/),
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
  if (line.length < SHORTEST_LINE_BYTES) return undefined;
  try {
    const stored = parseRecord(line.toString(), StoredEvent);
    return { ...stored, time: BigInt(stored.time) };
  } catch {
    // A power cut tears the last line, and every replay would report it again.
    return undefined;
  }
}
