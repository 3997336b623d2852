import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Logger } from "pino";
import type { Container, Containers } from "#core/containers";
import type { EngineEvent, EventPublisher } from "#core/events";
import { type DescriptorStore, processEntry, Standby } from "#core/linux/standby";

const SCRIPT = new URL(import.meta.url.endsWith(".ts") ? "../standby/main.ts" : "standby.js", import.meta.url);

export function openStandby(execRoot: string, log: Logger): Promise<Standby> {
  const folder = join(execRoot, "standby");
  return Standby.open({ folder, command: [process.execPath, "--disable-sigusr1", fileURLToPath(SCRIPT), folder], log });
}

/** Tells the standby which containers run, so that it ends with the last. */
export class RunningContainers implements EventPublisher {
  readonly #standby: DescriptorStore;
  readonly #events: EventPublisher;
  #containers: Containers | undefined;

  /** Passes the containers' events on to `events`. */
  constructor(standby: DescriptorStore, events: EventPublisher) {
    this.#standby = standby;
    this.#events = events;
  }

  watch(containers: Containers): void {
    this.#containers = containers;
    this.#hold(containers.all());
  }

  publish(event: EngineEvent): void {
    const started = event.action === "start" && this.#containers?.find(event.id);
    if (started) this.#hold([started]);
    else if (event.action === "die") this.#standby.release("process", event.id);
    this.#events.publish(event);
  }

  #hold(containers: Container[]): void {
    this.#standby.hold(...containers.flatMap(({ id, state }) => (state.pid ? [processEntry(id, state.pid)] : [])));
  }
}
