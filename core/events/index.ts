export type { EngineEvent, EventPublisher, EventPublisher as Events } from "./contract.ts";
