import type { Builder } from "#core/builder";
import type { Cluster } from "#core/cluster";
import type { Containers } from "#core/containers";
import type { ContainerFiles } from "#core/containers/files";
import type { Stats } from "#core/containers/stats";
import type { Events } from "#core/events";
import type { Images } from "#core/images";
import type { Logs } from "#core/logs";
import type { Networks } from "#core/networks";
import type { Plugins } from "#core/plugins";
import type { System } from "#core/system";
import type { Volumes } from "#core/volumes";

/** What handlers may call. Those behind a function load their code on first use. */
export interface Services {
  containers: Containers;
  files: ContainerFiles;
  stats: Stats;
  logs: Logs;
  images: Images;
  builder(): Promise<Builder>;
  volumes: Volumes;
  networks: Networks;
  events: Events;
  plugins: Plugins;
  cluster: Cluster;
  system: System;
}
