import type { Builder } from "#core/build";
import type { Events } from "#core/events";
import type { Images } from "#core/images";
import type { Isolation } from "#core/isolation";
import type { Networks } from "#core/networks";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

export function wireBuilder(
  _foundation: Foundation,
  _uses: { events: Events; images: Images; isolation: Isolation; networks: Networks },
): () => Promise<Builder> {
  return async () => pending("builder");
}
