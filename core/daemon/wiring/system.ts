import type { Services } from "#core/http";
import type { Isolation } from "#core/isolation";
import type { System } from "#core/system";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

export function wireSystem(
  _foundation: Foundation,
  _uses: Omit<Services, "system"> & { isolation: Isolation },
): System {
  return pending("system");
}
