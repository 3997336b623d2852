import type { Cluster } from "#core/cluster";
import type { Services } from "#core/http";
import type { Isolation } from "#core/isolation";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

export async function wireCluster(
  _foundation: Foundation,
  _uses: Omit<Services, "system" | "cluster"> & { isolation: Isolation },
): Promise<Cluster> {
  return pending("cluster");
}
