export const EVENT_TYPES = [
  "builder",
  "config",
  "container",
  "daemon",
  "image",
  "network",
  "node",
  "plugin",
  "secret",
  "service",
  "volume",
] as const;
export type EventType = (typeof EVENT_TYPES)[number];

export interface EngineEvent {
  type: EventType;
  /** Such as `start` or `health_status: healthy`. */
  action: string;
  id: string;
  attributes?: Record<string, string>;
  scope?: "local" | "swarm";
}

export interface EventPublisher {
  /** Stamps the event with the time and delivers it in order. Never waits and never throws. */
  publish(event: EngineEvent): void;
}
