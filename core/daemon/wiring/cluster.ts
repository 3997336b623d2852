import { join } from "node:path";
import { Cluster } from "#core/cluster";
import type { Services } from "#core/http";
import { lazy } from "#core/lib/concurrency";
import type { Networks } from "#core/networks";
import type { BaseServices } from "../base-services.ts";
import { externalStoreOf, genericResourcesOf } from "../settings/cluster.ts";
import type { Settings } from "../settings/schema.ts";

export const swarmFolderOf = (settings: Settings): string => join(settings["data-root"], "swarm");
const overlayFolderOf = (settings: Settings) => join(settings["exec-root"], "overlay");

/** Stored networks and running containers need the overlay driver before the cluster is up. It loads when one does. */
export function offerOverlay(drivers: Networks["drivers"], settings: Settings): void {
  const load = lazy(async () => {
    const { OverlayDriver, OVERLAY_IPAM } = await import("#core/networks/drivers/overlay");
    return { driver: new OverlayDriver(overlayFolderOf(settings)), ipam: OVERLAY_IPAM };
  });
  drivers.networks.addSource(async (name) => (name === "overlay" ? (await load()).driver : undefined));
  drivers.ipam.addSource(async (name) => (name === "overlay" ? (await load()).ipam : undefined));
}

export async function wireCluster(
  { settings, log, rootfs, shutdown }: BaseServices,
  { containers, events, images, logs, networks, volumes }: Omit<Services, "system" | "cluster">,
): Promise<Cluster> {
  const config = {
    dataFolder: swarmFolderOf(settings()),
    runFolder: join(settings()["exec-root"], "swarm"),
    overlayFolder: overlayFolderOf(settings()),
    defaultAdvertiseAddress: settings()["swarm-default-advertise-addr"],
    externalStore: externalStoreOf(settings()),
    genericResources: genericResourcesOf(settings()),
    ids: rootfs.remap?.ids,
    labels: () => settings().labels,
  };
  const cluster = await Cluster.open({ config, containers, events, images, logs, networks, volumes, log });
  shutdown.defer(() => cluster.close());
  return cluster;
}
