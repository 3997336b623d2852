import type { Logger } from "pino";
import type { GenericResource } from "#core/api/swarm-nodes";
import type { Containers } from "#core/containers";
import type { Events } from "#core/events";
import type { Images } from "#core/images";
import type { IdMap } from "#core/lib/archive";
import type { Logs } from "#core/logs";
import type { Networks } from "#core/networks";

/** An etcd that someone else runs. */
export interface ExternalStore {
  endpoints: string[];
  /** Before every key. It ends in a slash. */
  prefix: string;
  enginesPath: string;
  tls?: { caFile: string; certFile: string; keyFile: string };
  advertise: string;
  heartbeatSeconds: number;
  ttlSeconds: number;
}

export interface ClusterConfig {
  /** Holds the node's keys and etcd's data. */
  dataFolder: string;
  /** Holds sockets and the tasks' secrets, and is empty after a reboot. */
  runFolder: string;
  /** Where the overlay driver keeps its namespaces. */
  overlayFolder: string;
  defaultAdvertiseAddress?: string;
  externalStore?: ExternalStore;
  genericResources: GenericResource[];
  /** Set when the daemon remaps users. */
  ids?: IdMap;
  /** The engine's, as `key=value`. */
  labels(): string[];
}

/** The single engine that a node of a swarm stands on. */
export interface LocalEngine {
  config: ClusterConfig;
  containers: Containers;
  images: Pick<Images, "pull" | "resolve">;
  networks: Networks;
  logs: Pick<Logs, "entries" | "drivers">;
  volumes: { driverNames(): string[] };
  events: Events;
  log: Logger;
}

export const identityPathIn = (dataFolder: string): string => `${dataFolder}/node.json`;
