import type { Events } from "#core/events";
import type { Logs } from "#core/logs";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

export async function wireEvents(_foundation: Foundation): Promise<Events> {
  return { publish() {} };
}

export async function wireLogs(_foundation: Foundation): Promise<Logs> {
  return pending("logs");
}
