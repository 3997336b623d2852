import type { Events } from "#core/events";
import type { Networks } from "#core/networks";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

export async function wireNetworks(_foundation: Foundation, _uses: { events: Events }): Promise<Networks> {
  return pending("networks");
}
