export type { EngineEvent, EventPublisher } from "./contract.ts";
export { Events } from "./events.ts";
export { EVENT_FILTERS } from "./filters.ts";
export type { StampedEvent } from "./record.ts";
export { messageFor } from "./wire.ts";
