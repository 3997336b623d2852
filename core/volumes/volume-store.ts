import type { VolumeRecord } from "./contract.ts";

/** A stored volume and its users. */
export interface VolumeEntry {
  record: VolumeRecord;
  /** The containers that name the volume. Their own records say so, so this is rebuilt at start-up. */
  readonly holders: Set<string>;
  /** How often each user has it mounted now, and where. */
  readonly mounts: Map<string, { count: number; path: string }>;
}
