import type { Containerd } from "../containerd.ts";
import type { Snapshots } from "../snapshots.ts";
import { Content } from "./content.ts";
import { Extractor } from "./extractor.ts";
import { Leases } from "./leases.ts";

export type { Content, StoredBlob } from "./content.ts";

/** The parts of containerd that hold images. */
export interface Stores {
  content: Content;
  extractor: Extractor;
  leases: Leases;
  snapshots: Snapshots;
}

/** `owner` tells this daemon's leases from those of another one on the same containerd. */
export function openStores({ connection, snapshots }: Containerd, owner: string): Stores {
  return {
    content: new Content(connection),
    extractor: new Extractor(connection),
    leases: new Leases(connection, owner),
    snapshots,
  };
}
