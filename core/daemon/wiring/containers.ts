import type { Containers } from "#core/containers";
import type { Events } from "#core/events";
import type { Images } from "#core/images";
import type { Isolation } from "#core/isolation";
import type { Logs } from "#core/logs";
import type { Mounts } from "#core/mounts";
import type { Networks } from "#core/networks";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

export async function wireContainers(
  _foundation: Foundation,
  _uses: { events: Events; images: Images; isolation: Isolation; logs: Logs; mounts: Mounts; networks: Networks },
): Promise<Containers> {
  return pending("containers");
}
