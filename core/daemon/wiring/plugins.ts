import type { Services } from "#core/http";
import type { Isolation } from "#core/isolation";
import type { Plugins } from "#core/plugins";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

export async function wirePlugins(
  _foundation: Foundation,
  _uses: Pick<Services, "events" | "images" | "logs" | "networks" | "volumes"> & { isolation: Isolation },
): Promise<Plugins> {
  return pending("plugins");
}
