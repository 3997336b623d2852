import { join } from "node:path";
import type { ContainerAccess } from "#core/containers";
import { ContainerFiles } from "#core/containers/files";
import type { Events } from "#core/events";
import type { Images } from "#core/images";
import { MountStaging, Mounts } from "#core/mounts";
import type { Networks } from "#core/networks";
import type { Plugins } from "#core/plugins";
import { Volumes } from "#core/volumes";
import type { BaseServices } from "../base-services.ts";

export async function wireStorage(
  { settings, store, rootfs, log }: BaseServices,
  { events, images, plugins }: { events: Events; images: Images; plugins: Plugins },
): Promise<{ volumes: Volumes; mounts: Mounts; staging: MountStaging }> {
  const dataRoot = settings()["data-root"];
  const volumes = await Volumes.open({ folder: join(dataRoot, "volumes"), store, events, log });
  volumes.addDrivers(plugins.volumeDrivers);
  const staging = new MountStaging(join(dataRoot, "mounts"), rootfs);
  return { volumes, staging, mounts: new Mounts({ dataRoot, volumes, images, staging, log }) };
}

export function wireFiles(deps: { containers: ContainerAccess; mounts: Mounts; networks: Networks }): ContainerFiles {
  return new ContainerFiles(deps);
}
