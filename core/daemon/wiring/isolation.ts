import type { ContainerAccess } from "#core/containers";
import type { Isolation } from "#core/isolation";
import type { Stats } from "#core/stats";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

export async function wireIsolation(_foundation: Foundation): Promise<Isolation> {
  return pending("isolation");
}

export function wireStats(
  _foundation: Foundation,
  _uses: { containers: ContainerAccess; isolation: Isolation },
): Stats {
  return pending("stats");
}
