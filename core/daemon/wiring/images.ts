import type { ContainerAccess } from "#core/containers";
import type { Events } from "#core/events";
import type { Images } from "#core/images";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

/** `containers` is for commit, and answers only once boot is over. */
export async function wireImages(
  _foundation: Foundation,
  _uses: { events: Events; containers(): ContainerAccess },
): Promise<Images> {
  return pending("images");
}
