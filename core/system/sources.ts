import type { GenericResource } from "#core/api/swarm-nodes";
import type { SwarmInfo, SystemInfo } from "#core/api/system-info";
import type { Containerd } from "#core/containerd";
import type { Containers } from "#core/containers";
import type { EventPublisher } from "#core/events";
import type { Isolation } from "#core/oci";
import type { UsageSources } from "./disk-usage.ts";

/** The settings that the engine reports, as they are now. */
export interface ReportedSettings {
  dataRoot: string;
  debug: boolean;
  experimental: boolean;
  liveRestore: boolean;
  labels: string[];
  logDriver: string;
  mirrors: string[];
  /** Hosts and CIDR ranges. */
  insecureRegistries: string[];
  addressPools: { Base: string; Size: number }[];
  genericResources: GenericResource[];
}

/** What the other parts of the engine tell `_ping`, `version`, `info`, `df` and the metrics. */
export interface SystemSources {
  id: string;
  /** Of the data root. */
  backingFilesystem: string;
  settings(): ReportedSettings;
  containerd: Pick<Containerd, "address" | "namespace" | "release">;
  containers: Pick<Containers, "all" | "healthCheckCounts">;
  isolation: Pick<Isolation, "info">;
  events: EventPublisher & { readonly subscriberCount: number; readonly publishedCount: number };
  network(): { ipv4Forwarding: boolean; firewall: boolean };
  imageCount(): number;
  plugins(): SystemInfo["Plugins"];
  swarm(): SwarmInfo;
  warnings(): string[];
  usage: UsageSources;
}
