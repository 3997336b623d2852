import type { EventMessage } from "#core/api/events";
import type { ApiVersion } from "#core/api/version";
import type { StampedEvent } from "./record.ts";

/** An event as the API sends it; nothing for one that the client's version does not know. */
export function messageFor(event: StampedEvent, version: ApiVersion): EventMessage | undefined {
  const { type, action, id, attributes, scope, time } = event;
  if (type === "image" && action === "create" && version.before("1.46")) return undefined;
  return {
    ...((type === "container" || type === "image") && { status: action, id }),
    ...(type === "container" && { from: attributes.image }),
    Type: type,
    Action: action,
    Actor: { ID: id, Attributes: attributes },
    scope,
    time: Number(time / 1_000_000_000n),
    // A JavaScript number would round it, and clients resume from it.
    timeNano: JSON.rawJSON(`${time}`) as unknown as number,
  };
}
